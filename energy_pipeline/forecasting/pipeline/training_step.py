"""The training step: fitting the models that are missing, and listing them in the warehouse."""

import logging
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa

from energy_pipeline.files import sweep
from energy_pipeline.forecasting.pipeline.clustering_step import with_clusters
from energy_pipeline.forecasting.pipeline.model_files import folder_of, record_tested
from energy_pipeline.forecasting.pipeline.run_plan import RunPlan
from energy_pipeline.forecasting.pipeline.training_tasks import (
    TrainingBatch,
    files_by_cutoff,
    former_cutoffs,
    in_batches,
    still_due,
    training_tasks,
)
from energy_pipeline.forecasting.pipeline.training_work import fit_batch, train_batch
from energy_pipeline.forecasting.training.archive import can_load
from energy_pipeline.forecasting.training.cells import CELLS, described_cells
from energy_pipeline.forecasting.training.fitting import load_fit
from energy_pipeline.forecasting.training.forecaster import Fit
from energy_pipeline.project import Project
from energy_pipeline.warehouse.database import insert

log = logging.getLogger(__name__)
TABLES = ("core_inputs", "core_contest", "core_models")


def training_batches(project: Project, plan: RunPlan) -> list[TrainingBatch]:
    """The models that have to be fitted, with their stored clusters."""
    tasks, models = training_tasks(plan), plan.scratch.models
    for folder in {models / folder_of(project.site, task.forecast, task.cutoff) for task in tasks}:
        sweep(folder)  # of what a killed fit left. No later write may come to that folder.
    due = still_due(plan.scratch, [task for task in tasks if not plan.tested.issuperset(task.files.values())])
    for path in (models / file for task in due for file in task.files.values()):
        if path.exists() and not can_load(path):
            log.warning("%s is damaged, and is fitted again.", path)
    return in_batches(plan.scratch, with_clusters(project, due))


def update_models(project: Project, plan: RunPlan) -> int:
    """Runs any remaining batches in this process, and records the models. Returns how many it fitted."""
    batches = training_batches(project, plan)
    for batch in batches:
        train_batch(batch)
        fit_batch(batch)
    _record(project, plan)
    return sum(batch.series_count for batch in batches)


def _record(project: Project, plan: RunPlan) -> None:
    """Replaces the rows of each cutoff whose models are not those on record, and drops former cutoffs."""
    files = files_by_cutoff(training_tasks(plan))
    with project.warehouse.reading() as db:
        listed = "select forecast, epoch(cutoff)::bigint, list(file) from core_models group by all"
        recorded = {
            (forecast, cutoff): set(names) for forecast, cutoff, names in db.execute(listed).fetchall()
        }

    changed = [key for key, named in files.items() if recorded.get(key) != set(named.values())]
    dropped = former_cutoffs(plan.refits, recorded.keys(), files.keys())
    rows: dict[str, list[dict[str, Any]]] = {table: [] for table in TABLES}
    for forecast, cutoff in changed:
        for series, file in files[forecast, cutoff].items():
            key = {"forecast": forecast, "series": series, "cutoff": pd.Timestamp(cutoff, unit="s", tz="UTC")}
            for table, row in _rows(file, load_fit(project.models / file, with_hindcast=False)):
                rows[table].append(key | row)
    with project.warehouse.transaction() as db:
        for table in TABLES:
            for key_values in changed + dropped:
                db.execute(f"delete from {table} where forecast = ? and cutoff = to_timestamp(?)", key_values)
            insert(db, table, _as_table(rows[table]))
        for forecast, cutoff in files:
            record_tested(db, project, forecast, cutoff)


def _as_table(rows: list[dict[str, Any]]) -> pa.Table:
    cells = [row.pop("cells") for row in rows if "cells" in row]
    table = pa.Table.from_pylist(rows)
    return table.append_column("cells", pa.array(cells, CELLS)) if cells else table


def _rows(file: str, fit: Fit) -> Iterator[tuple[str, dict[str, Any]]]:
    summary, cells = fit.summary, list(described_cells(fit)) or None
    facts = {"examples": summary.examples, "nrmse": summary.nrmse, "fallback": summary.fallback}
    yield "core_models", {"file": file, "cells": cells} | facts
    if summary.fallback:
        return
    for name, importance in summary.inputs.items():
        yield (
            "core_inputs",
            {"input": name, "selected": importance is not None, "importance": importance or 0.0},
        )
    for name, nrmse in summary.scores.items():
        yield "core_contest", {"candidate": name, "nrmse": nrmse, "won": summary.won.get(name, 0.0)}
