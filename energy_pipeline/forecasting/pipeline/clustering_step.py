"""The clustering step: each series' clusters at each cutoff, which training reads from core_clusters.

A series' clusters are recorded with the name of the model file that they are for. That name is a hash of
the readings and settings, so it tells when they are out of date.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from energy_pipeline.forecasting.pipeline.cores import threads
from energy_pipeline.forecasting.pipeline.run_plan import RunPlan
from energy_pipeline.forecasting.pipeline.training_tasks import (
    Cutoff,
    TrainingBatch,
    TrainingTask,
    files_by_cutoff,
    former_cutoffs,
    in_batches,
    training_tasks,
)
from energy_pipeline.forecasting.training.clustering import Clusters
from energy_pipeline.forecasting.training.fitting import clusters_of
from energy_pipeline.progress import Progress
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import finish_parts, finished_parts, forget_parts

OF_CUTOFF = "forecast = ? and cutoff = to_timestamp(?)"
STORED = f"""
    select series, list(cluster order by month, weekday), list(seen order by month) filter (weekday = 1),
        any_value(method)
    from core_clusters where {OF_CUTOFF} group by series
"""
CUTOFFS = "select distinct forecast, epoch(cutoff)::bigint from core_clusters"


def clustering_batches(project: Project, plan: RunPlan) -> list[TrainingBatch]:
    """The tasks whose clusters are neither stored nor in the scratch folder."""
    tasks = training_tasks(plan)
    with project.warehouse.reading() as db:
        recorded = {cutoff: finished_parts(db, _stage(cutoff)) for cutoff in files_by_cutoff(tasks)}
    due = [
        task
        for task in tasks
        if not task.files.items() <= recorded[task.forecast, task.cutoff].items()
        and not all(plan.scratch.has(("clusters", file)) for file in task.files.values())
    ]
    return in_batches(plan.scratch, due)


def cluster_batch(batch: TrainingBatch) -> None:
    """Saves each series' clusters in the scratch folder."""
    scratch, shared = batch.scratch, batch.scratch.shared()
    weather = {cutoff: shared.known(cutoff, cutoff) for cutoff in {task.cutoff for task in batch.tasks}}

    def cluster(task: TrainingTask, name: str) -> None:
        context = task.context(name, scratch, shared, weather[task.cutoff])
        scratch.save(("clusters", task.files[name]), clusters_of(context, task.config))

    series = [(task, name) for task in batch.tasks for name in task.files]
    progress = Progress(f"Clustering{batch.label}", len(series))
    with threads() as each:
        for _ in each(cluster, *zip(*series, strict=True)):
            progress.advance()


def update_clusters(project: Project, plan: RunPlan) -> None:
    """Runs any remaining batches in this process, and stores the clusters."""
    for batch in clustering_batches(project, plan):
        cluster_batch(batch)
    files = files_by_cutoff(training_tasks(plan))
    with project.warehouse.transaction() as db:
        former = former_cutoffs(plan.refits, db.execute(CUTOFFS).fetchall(), files)
        for cutoff in (*former, *files):
            _store(db, plan, cutoff, files.get(cutoff, {}))


def with_clusters(project: Project, tasks: list[TrainingTask]) -> list[TrainingTask]:
    """The tasks with their stored clusters. Raises if any are missing or out of date."""
    stored: dict[Cutoff, dict[str, Clusters]] = {}
    with project.warehouse.reading() as db:
        for cutoff, files in files_by_cutoff(tasks).items():
            if missing := sorted(files.items() - finished_parts(db, _stage(cutoff)).items()):
                month = Month.of(pd.Timestamp(cutoff[1], unit="s", tz="UTC"), project.site.timezone)
                raise MissingUpstreamError(
                    "core_clusters",
                    f"{missing[0][0]} has no clusters for {month} from the present readings and settings.",
                )
            stored[cutoff] = {
                name: Clusters(np.reshape(labels, (12, 7)), np.array(seen), method)
                for name, labels, seen, method in db.execute(STORED, cutoff).fetchall()
            }
    return [
        replace(
            t,
            clusters={name: stored[t.forecast, t.cutoff].get(name) or Clusters.single() for name in t.files},
        )
        for t in tasks
    ]


def _stage(cutoff: Cutoff) -> str:
    return "clusters {} {}".format(*cutoff)


def _store(db: Connection, plan: RunPlan, cutoff: Cutoff, files: dict[str, str]) -> None:
    """Writes the clusters that this run has found, and removes those of series that have gone."""
    recorded = finished_parts(db, _stage(cutoff))
    found = {
        name: file
        for name, file in files.items()
        if recorded.get(name) != file and plan.scratch.has(("clusters", file))
    }
    if not (replaced := [*found, *recorded.keys() - files.keys()]):
        return
    db.execute(f"delete from core_clusters where {OF_CUTOFF} and series in ?", [*cutoff, replaced])
    forget_parts(db, _stage(cutoff), replaced)
    finish_parts(db, _stage(cutoff), found)
    results = {name: plan.scratch.load(("clusters", file)) for name, file in found.items()}
    if results := {name: clusters for name, clusters in results.items() if clusters}:
        key = {"forecast": cutoff[0], "cutoff": pd.Timestamp(cutoff[1], unit="s", tz="UTC")}
        insert(db, "core_clusters", _rows(results).assign(**key))


def _rows(by_series: dict[str, Clusters]) -> pd.DataFrame:
    cells = [list(by_series), range(1, 13), range(1, 8)]
    rows = pd.MultiIndex.from_product(cells, names=["series", "month", "weekday"]).to_frame(index=False)
    return rows.assign(
        cluster=np.ravel([clusters.labels for clusters in by_series.values()]),
        seen=np.repeat([clusters.seen for clusters in by_series.values()], 7),
        method=np.repeat([clusters.method for clusters in by_series.values()], 12 * 7),
    )
