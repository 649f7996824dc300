"""Fits the models of a town's first meters, and gives each of the others a copy of one.

    python -m benchmarks.borrowed_models TOWN TIME

That spares the hours of fitting before a large town's daily run can be timed. That run fits nothing, and
still loads a file of its own for each model. Its forecasts are worse, so do not score them.
"""

import argparse
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd

from energy_pipeline.forecasting.pipeline.clustering_step import update_clusters
from energy_pipeline.forecasting.pipeline.due_work import plan_due_work
from energy_pipeline.forecasting.pipeline.scratch import temporary_scratch
from energy_pipeline.forecasting.pipeline.training_step import training_batches
from energy_pipeline.forecasting.pipeline.training_tasks import files_by_cutoff, training_tasks
from energy_pipeline.forecasting.pipeline.training_work import fit_batch
from energy_pipeline.memory_settings import apply_memory_settings
from energy_pipeline.project import Project
from energy_pipeline.site.scope import Scope
from energy_pipeline.steps import update_data

LENDERS = 36  # of each kind: a multiple of the 18 homes and 4 roofs, so a lender has its borrower's profile


def lender_of(meter: str) -> str:
    return f"{meter[:4]}{int(meter[4:]) % LENDERS:04}"


def borrow_models(project: Project, at: pd.Timestamp) -> None:
    update_data(project)
    with temporary_scratch(project.home) as scratch:
        plan = plan_due_work(project, Scope(project.site, at=at.tz_convert("UTC")), None, scratch)
        update_clusters(project, plan)
        for batch in training_batches(project, plan):
            own = [task for task in batch.tasks if any(lender_of(meter) == meter for meter in task.files)]
            fit_batch(replace(batch, tasks=own))
    for files in files_by_cutoff(training_tasks(plan)).values():
        for meter, file in files.items():
            if lender_of(meter) != meter:
                shutil.copy(project.models / files[lender_of(meter)], project.models / file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("town", type=Path)
    parser.add_argument("time", type=pd.Timestamp)
    given = parser.parse_args()
    apply_memory_settings()
    borrow_models(Project.open(given.town), given.time)


if __name__ == "__main__":
    main()
