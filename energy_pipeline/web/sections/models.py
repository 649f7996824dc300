"""The results of model selection: which models won, by how much, and which inputs mattered."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd
from markupsafe import Markup

from energy_pipeline.forecasting.labels import input_label, model_label
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts, formats
from energy_pipeline.web.catalogue import ListedSeries
from energy_pipeline.web.current_models import current_model_rows
from energy_pipeline.web.sections import MAX_CHARTS, MAX_ROWS, Section

MAX_INPUTS = 7


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    if (selection := current_model_rows(db, site, "core_contest")) is None:
        return None
    inputs = current_model_rows(db, site, "core_inputs")
    models = current_model_rows(db, site, "core_models")
    details = [
        (
            entry,
            _errors(entry, selection.of(entry)) + (_inputs(entry, inputs.of(entry)) if inputs else ""),
            _cases(models.of(entry).cells.dropna().explode()) if models else [],
        )
        for entry in selection.entries[:MAX_CHARTS]
    ]
    return {
        "forecast": selection.forecast,
        "cutoff": selection.rows.cutoff.max(),
        "results": [(entry, _result(selection.of(entry))) for entry in selection.entries[:MAX_ROWS]],
        "total": len(selection.entries),
        "details": details,
    }


def _result(rows: pd.DataFrame) -> dict[str, Any]:
    """The candidate that won the most cases, and its lead over the best of the others."""
    winner = rows.sort_values(["won", "nrmse"], ascending=[False, True]).iloc[0]
    others = rows[(rows.candidate != winner.candidate) & (rows.nrmse > 0)].nsmallest(1, "nrmse")
    runner_up = next(others.itertuples(), None)
    return {
        "winner": model_label(winner.candidate),
        "used": winner.won,
        "runner_up": model_label(runner_up.candidate) if runner_up else formats.MISSING,
        "lead": max(1 - winner.nrmse / runner_up.nrmse, 0) if runner_up else None,
    }


def _cases(cells: Iterable[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """Rows of groups of days, hours ahead, and what serves them. Cells that are served alike share a row."""
    spans: list[tuple[int, int, int | None, str]] = []
    for cell in cells:
        weights = sorted(cell["weights"].items(), key=lambda item: -item[1])
        text = ", ".join(f"{formats.percent(weight)} {model_label(name)}" for name, weight in weights)
        continues = bool(spans) and (spans[-1][0], spans[-1][3]) == (cell["cluster"], text)
        spans.append(
            (cell["cluster"], spans.pop()[1] if continues else cell["hours_from"], cell["hours_to"], text)
        )
    groups = defaultdict(list)
    for cluster, start, end, text in spans:
        groups[f"{start} to {end}" if end else f"over {start}", text].append(str(cluster + 1))
    return [(", ".join(numbers), hours, text) for (hours, text), numbers in groups.items()]


def _errors(entry: ListedSeries, rows: pd.DataFrame) -> Markup:
    rows = rows.sort_values(["nrmse", "candidate"])
    return charts.bars(
        "Error in model selection (shorter is better)",
        [formats.words(model_label(name)) for name in rows.candidate],
        rows.nrmse,
        text=lambda error: "dropped" if pd.isna(error) else formats.percent(error),
        colours=[entry.colour if won else "grey" for won in rows.won],
    )


def _inputs(entry: ListedSeries, rows: pd.DataFrame) -> Markup:
    rows = rows[rows.selected & (rows.importance >= 0.0005)].nlargest(MAX_INPUTS, "importance")
    if rows.empty:
        return Markup()
    return charts.bars(
        "Inputs that mattered most",
        [formats.words(input_label(name)) for name in rows.input],
        rows.importance,
        text=lambda rise: "+" + formats.percent(rise, int(rise < 0.1)),
        colours=entry.colour,
    )


SECTION = Section("Which models won", chapter="accuracy", order=20, build=build)
