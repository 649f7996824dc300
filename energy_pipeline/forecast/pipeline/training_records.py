"""Writing what was fitted to the warehouse."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.forecast.data.timeline import seconds
from energy_pipeline.forecast.pipeline.training_tasks import TrainingTask, files_by_cutoff
from energy_pipeline.forecast.training.fitting import load_fit
from energy_pipeline.forecast.training.forecaster import FitSummary
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import insert

TABLES = ("core_clusters", "core_inputs", "core_contest", "core_models")
Key = tuple[str, int]  # a forecast and a cutoff


def record_fits(project: Project, orders: list[TrainingTask]) -> None:
    """Replaces the rows of each cutoff whose models are not those on record, and drops former cutoffs."""
    files = files_by_cutoff(orders)
    with project.warehouse.reading() as db:
        listed = "select forecast, epoch(cutoff)::bigint, list(file) from core_models group by all"
        recorded = {
            (forecast, cutoff): set(names) for forecast, cutoff, names in db.execute(listed).fetchall()
        }

    changed = [key for key, named in files.items() if recorded.get(key) != set(named.values())]
    dropped = _dropped(project.site, recorded.keys(), files.keys())
    rows: dict[str, list[dict[str, Any]]] = {table: [] for table in TABLES}
    for forecast, cutoff in changed:
        for series, file in files[forecast, cutoff].items():
            key = {"forecast": forecast, "series": series, "cutoff": pd.Timestamp(cutoff, unit="s", tz="UTC")}
            for table, row in _rows(file, load_fit(project.models / file).summary):
                rows[table].append(key | row)
    with project.warehouse.transaction() as db:
        for table in TABLES:
            for key_values in changed + dropped:
                db.execute(f"delete from {table} where forecast = ? and cutoff = to_timestamp(?)", key_values)
            insert(db, table, pd.DataFrame(rows[table]))


def _dropped(site: Site, recorded: Iterable[Key], fitted: Iterable[Key]) -> list[Key]:
    """The recorded cutoffs, in the months of those fitted, that are no longer cutoffs."""

    def month_of(cutoff: int) -> Month:
        return Month.of(pd.Timestamp(cutoff, unit="s", tz="UTC"), site.timezone)

    months = {(forecast, month_of(cutoff)) for forecast, cutoff in fitted}
    current = {(f, m): seconds(site.forecasts[f].cutoffs(m, site.timezone)) for f, m in months}
    return [
        (f, cutoff) for f, cutoff in recorded if cutoff not in current.get((f, month_of(cutoff)), [cutoff])
    ]


def _rows(file: str, summary: FitSummary) -> Iterator[tuple[str, dict[str, Any]]]:
    yield (
        "core_models",
        {"file": file, "examples": summary.examples, "nrmse": summary.nrmse, "fallback": summary.fallback},
    )
    if summary.fallback:
        return
    clusters = summary.clusters
    for (month, weekday), cluster in np.ndenumerate(clusters.labels):
        cell = {"month": month + 1, "weekday": weekday + 1, "cluster": cluster}
        yield "core_clusters", cell | {"seen": clusters.seen[month], "method": clusters.method}
    for name, importance in summary.inputs.items():
        yield (
            "core_inputs",
            {"input": name, "selected": importance is not None, "importance": importance or 0.0},
        )
    for name, nrmse in summary.scores.items():
        yield "core_contest", {"candidate": name, "nrmse": nrmse, "won": summary.won.get(name, 0.0)}
