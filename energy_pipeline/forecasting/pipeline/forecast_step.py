"""The forecasting step: which issues a run has to make, and writing them to out_forecasts."""

from dataclasses import dataclass

from energy_pipeline.forecasting.data.feeds import Feed
from energy_pipeline.forecasting.pipeline.forecast_work import (
    ForecastBatch,
    ForecastTask,
    ask_series_models,
    forecast_batch,
)
from energy_pipeline.forecasting.pipeline.run_plan import CutoffPeriod, RunPlan, by_month
from energy_pipeline.forecasting.pipeline.series_predictor import SeriesTask, lenders_of
from energy_pipeline.forecasting.pipeline.training_tasks import (
    METHOD_VERSION,
    Cutoff,
    candidates_of,
    files_by_cutoff,
    forecasting_settings,
    training_tasks,
)
from energy_pipeline.hashing import digest
from energy_pipeline.project import Project
from energy_pipeline.quality import weather
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.changes import READINGS, mark_changed, table_digest
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.known_then import record_replay, replayed_with
from energy_pipeline.warehouse.records import finish, finished_parts, finished_with

STAGE = "forecast"
SERIES_PER_BATCH = 2_000  # counted once for each cutoff


@dataclass(frozen=True)
class MonthDue:
    forecast: str
    month: Month
    inputs: str
    tasks: list[ForecastTask]


def forecast_batches(project: Project, plan: RunPlan) -> list[ForecastBatch]:
    """The issues that have to be made. Raises unless their models have been trained."""
    return _in_batches(plan, _months_due(project, plan))


def update_forecasts(project: Project, plan: RunPlan) -> int:
    """Runs any remaining batches in this process, and stores the forecasts. Returns the rows written."""
    months = _months_due(project, plan)
    for batch in _in_batches(plan, months):
        ask_series_models(batch)
        forecast_batch(batch)
    return _record(project, plan, months)


def is_made(db: Connection, scope: Scope, forecast: str, feed: Feed | None = None) -> bool:
    """Whether a run's single issue is there: live or, for a replay, replayed from the same inputs."""
    moment, inputs = _replay(db, scope, forecast, feed)
    live = "select count(*) from out_forecasts where forecast = ? and issued_at = to_timestamp(?) and live"
    return bool(scalar(db, live, [forecast, moment])) or (
        not scope.live and replayed_with(db, forecast, moment) == inputs
    )


def readings_version(db: Connection) -> str:
    return digest([table_digest(db, table) for table in (READINGS, "core_series", "core_stops")])


def _months_due(project: Project, plan: RunPlan) -> list[MonthDue]:
    """Each forecast's months that are not finished from these inputs. A live issue is made only once."""
    scope, periods, models = plan.scope, by_month(plan.periods), files_by_cutoff(training_tasks(plan))
    site, months = scope.site, []
    for forecast in (name for name in scope.forecasts if name not in plan.made):
        for month in scope.issues(forecast):
            tasks, hashes = [], []
            for period in periods.get((forecast, month), []):
                task = _task(plan, period, models)
                tasks.append(task)
                hashes.append(digest(task.models, period.at_end, period.issues.asi8, period.weather_at_end))
            # The prior reads the place and the holidays, also where no model file has them in its name.
            place = site.timezone, site.step, site.latitude, site.longitude, site.country
            settings = (
                site.forecasts[forecast],
                site.levels(forecast),
                site.series,
                site.regional,
                place,
                site.metering.device_meters,
            )
            sources = {job.name: job.series_models for task in tasks for job in task.jobs}
            months.append(MonthDue(forecast, month, digest(METHOD_VERSION, settings, sources, hashes), tasks))
    with project.warehouse.reading() as db:
        return [month for month in months if not _done(db, scope, month)]


def _in_batches(plan: RunPlan, months: list[MonthDue]) -> list[ForecastBatch]:
    tasks = [task for month in months for task in month.tasks if not task.result.exists()]
    for task in tasks:
        if missing := [
            name for name, file in task.models.items() if not (plan.scratch.models / file).exists()
        ]:
            raise MissingUpstreamError(
                "core_models",
                f"{missing[0]} has no {task.forecast} model for {task.month} "
                "that was trained on the present readings and settings.",
            )
    size = max(1, SERIES_PER_BATCH // max(1, len(plan.series)))
    return [
        ForecastBatch(plan.scratch, plan.scope.site, tasks[i : i + size]) for i in range(0, len(tasks), size)
    ]


def _record(project: Project, plan: RunPlan, months: list[MonthDue]) -> int:
    """Replaces replayed rows and leaves live issues as they were made. Returns the rows written."""
    written, scope = 0, plan.scope
    for month in months:
        with project.warehouse.transaction() as db:
            if not _done(db, scope, month):  # another run may have been quicker
                written += _replace(db, scope, month)
                mark_changed(db, "out_forecasts", month.month.first_day)
                is_replayed_issue = scope.at is not None and not scope.live and month.tasks
                stands = is_replayed_issue and readings_version(db) == plan.readings
                record_replay(
                    db, month.forecast, _replay(db, scope, month.forecast, plan.feed) if stands else None
                )
    return written


def _task(plan: RunPlan, period: CutoffPeriod, files: dict[Cutoff, dict[str, str]]) -> ForecastTask:
    series = [series for series in plan.series if series.name in period.at_end]
    models: dict[str, str] = {}
    cutoffs: dict[str, int] = {}
    for cutoff in period.cutoffs:
        models |= (fitted := files.get((period.forecast, cutoff), {}))
        cutoffs |= dict.fromkeys(fitted, cutoff)
    site, result = plan.scope.site, plan.scratch.folder / f"{period.forecast}-{period.cutoffs[-1]}.parquet"
    firsts = plan.refits.first_readings
    candidates = {each.name: candidates_of(site, period.forecast, each) for each in series}
    jobs = [
        SeriesTask(
            each.name,
            each.kind,
            models.get(each.name),
            cutoffs.get(each.name, period.cutoff),
            lenders_of(each, series, firsts, period.cutoff),
            candidates[each.name].series_models,
            candidates[each.name].has_only_series_models,
        )
        for each in series
    ]
    return ForecastTask(period.forecast, period.month, period.cutoff, period.issues, series, jobs, result)


def _done(db: Connection, scope: Scope, due: MonthDue) -> bool:
    if scope.whole:
        return finished_with(db, STAGE, f"{due.forecast} {due.month}") == due.inputs
    return scope.live and is_made(db, scope, due.forecast)


def _replay(db: Connection, scope: Scope, forecast: str, feed: Feed | None) -> tuple[int, str]:
    """A single issue's time in epoch seconds, and a hash of its inputs other than the readings."""
    [issues] = scope.issues(forecast).values()
    settings = forecasting_settings(scope.site), scope.site.regional, feed
    return int(issues[0].timestamp()), digest(settings, finished_parts(db, weather.STAGE))


def _replace(db: Connection, scope: Scope, due: MonthDue) -> int:
    key = {"forecast": due.forecast, "month": due.month.first_day}
    first, last = scope.bounds(due.forecast, due.month)
    db.execute(
        """
        delete from out_forecasts
        where forecast = $forecast and month = $month and not live and issued_at between $first and $last
        """,
        key | {"first": first, "last": last},
    )
    # A run that makes only some of a month's issues records the month as unfinished.
    finish(db, STAGE, f"{due.forecast} {due.month}", due.inputs if scope.whole else "")
    if not due.tasks:
        return 0
    return scalar(
        db,
        """
        insert into out_forecasts by name
        select *, $forecast as forecast, $month as month, $live as live, $levels as levels
        from read_parquet($files, hive_partitioning = false)
        where issued_at not in (
            select issued_at from out_forecasts where forecast = $forecast and month = $month and live
        )
        """,
        key
        | {
            "live": scope.live,
            "levels": list(scope.site.levels(due.forecast)),
            "files": [str(o.result) for o in due.tasks],
        },
    )
