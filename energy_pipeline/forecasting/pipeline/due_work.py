"""Planning a run so that a single issue costs what is new.

An issue that is there already is left out. For any other, the hashes that name the model files come from the
record, and a lean model is given only the readings that it looks back on.
"""

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.feeds import Feed
from energy_pipeline.forecasting.pipeline.clustering_step import clustering_batches
from energy_pipeline.forecasting.pipeline.forecast_step import is_made, readings_version
from energy_pipeline.forecasting.pipeline.loading import load_histories
from energy_pipeline.forecasting.pipeline.model_files import is_tested, tested_files
from energy_pipeline.forecasting.pipeline.planning import SERIES_AT_ONCE, load_whole, periods_of, plan_periods
from energy_pipeline.forecasting.pipeline.refits import RefitSchedule
from energy_pipeline.forecasting.pipeline.run_plan import CutoffPeriod, RunPlan
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder
from energy_pipeline.forecasting.pipeline.series_predictor import LOOK_BACK_DAYS
from energy_pipeline.forecasting.pipeline.training_tasks import training_tasks
from energy_pipeline.ingest.sources.manifest import READINGS_LOCK
from energy_pipeline.parallel import parallel_map
from energy_pipeline.project import Project
from energy_pipeline.site.scope import Scope
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.known_then import store_history_hashes

SILENT_AT_CUTOFF_DAYS = 3  # a model looks back from the last reading, so a longer silence needs all history


def plan_due_work(project: Project, scope: Scope, feed: Feed | None, scratch: ScratchFolder) -> RunPlan:
    """As `plan_run`, for the pipeline's own steps."""
    is_single = scope.at is not None
    with project.warehouse.lock(READINGS_LOCK):
        with project.warehouse.reading() as db:
            refits, readings = RefitSchedule.read(db, project.site), readings_version(db)
            periods = periods_of(scope, refits)
            made = _issues_made(db, project, scope, periods if is_single else [], feed)
            periods = [period for period in periods if period.forecast not in made]
            tested: dict[str, bool] = {}
            for forecast, cutoff in {(p.forecast, cutoff) for p in periods for cutoff in p.cutoffs}:
                tested |= tested_files(db, project, forecast, cutoff)
        plan = RunPlan(scratch, scope, [], periods, refits, 0, feed, frozenset(tested), made, readings)
        plan, not_loaded = plan_periods(project, plan, reuse_hashes=is_single)
        if len(not_loaded):
            lean = not_loaded[~not_loaded["series"].isin(_needing_all_history(project, plan, tested))]
            rest = not_loaded[~not_loaded["series"].isin(_load_recent(project, plan, lean))]
            load_whole(project, scratch, rest, scratch.shared().timeline)
        if is_single and len(not_loaded) < len(plan.series):
            _record_hashes(project, plan)
    return plan


def _issues_made(
    db: Connection, project: Project, scope: Scope, periods: list[CutoffPeriod], feed: Feed | None
) -> frozenset[str]:
    """The forecasts whose single issue is stored, from models whose files have not been touched since."""
    return frozenset(
        period.forecast
        for period in periods
        if is_made(db, scope, period.forecast, feed)
        and all(is_tested(db, project, period.forecast, cutoff) for cutoff in period.cutoffs)
    )


def _needing_all_history(project: Project, plan: RunPlan, is_fallback: dict[str, bool]) -> set[str]:
    tasks = [task for batch in clustering_batches(project, plan) for task in batch.tasks]
    tasks += [
        task
        for task in training_tasks(plan)
        if plan.feed
        or not task.config.candidates.lean
        or any(is_fallback.get(file, True) for file in task.files.values())
    ]
    return {name for task in tasks for name in task.files}


def _load_recent(project: Project, plan: RunPlan, series: pd.DataFrame) -> set[str]:
    """Returns the series for which that is enough."""
    timeline, cutoffs = plan.scratch.shared().timeline, {period.cutoff for period in plan.periods}
    since = min(cutoffs, default=0) - (LOOK_BACK_DAYS + SILENT_AT_CUTOFF_DAYS + 1) * DAY_SECONDS
    first = max(int(timeline.index(np.array(since))), 0)
    lately = {
        cutoff: int(timeline.index(np.array(cutoff - SILENT_AT_CUTOFF_DAYS * DAY_SECONDS)))
        for cutoff in cutoffs
    }
    at_once = SERIES_AT_ONCE * len(timeline) // (len(timeline) - first)

    def load(start: int) -> list[str]:
        with project.warehouse.reading() as db:
            histories = load_histories(db, project.site, series[start : start + at_once], timeline, first)
        enough = [
            history
            for history in histories
            if all(
                np.isfinite(history.as_of(cutoff)[max(at - first, 0) :]).any()
                for cutoff, at in lately.items()
            )
        ]
        for history in enough:
            plan.scratch.put(history, first)
        return [history.name for history in enough]

    return {name for names in parallel_map(load, range(0, len(series), at_once), 2) for name in names}


def _record_hashes(project: Project, plan: RunPlan) -> None:
    owners = {series.name: series.parent or series.name for series in plan.series}
    with project.warehouse.transaction() as db:
        for period in plan.periods:
            hashes = {(name, owners[name]): hashed for name, hashed in period.at_cutoff.items()}
            store_history_hashes(db, period.forecast, plan.start, period.cutoff, hashes)
