"""The results of model selection: which models won, by how much, and which inputs mattered."""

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
    details = [
        (entry, _errors(entry, selection.of(entry)) + (_inputs(entry, inputs.of(entry)) if inputs else ""))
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
    """The candidate with the least error over all, and its lead over the next."""
    winner = rows.sort_values(["nrmse", "won"], ascending=[True, False]).iloc[0]
    others = rows[(rows.candidate != winner.candidate) & (rows.nrmse > 0)].nsmallest(1, "nrmse")
    runner_up = next(others.itertuples(), None)
    return {
        "winner": model_label(winner.candidate),
        "used": winner.won,
        "runner_up": model_label(runner_up.candidate) if runner_up else formats.MISSING,
        "lead": 1 - winner.nrmse / runner_up.nrmse if runner_up else None,
    }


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
