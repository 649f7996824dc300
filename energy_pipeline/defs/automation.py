"""The jobs, the schedules and the sensors."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import dagster as dg
import pandas as pd

from energy_pipeline.defs.assets import metrics
from energy_pipeline.defs.instance import under_way
from energy_pipeline.defs.maintenance.catching_up import gaps
from energy_pipeline.defs.maintenance.routine import run_maintenance
from energy_pipeline.defs.runs import FORECAST_TAG, LIVE_TAG, PIPELINE, REFRESH, issue_tags, month_tags
from energy_pipeline.durations import HOUR, SECOND
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.sources.news import sources_fingerprint
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month, cron_times
from energy_pipeline.site.loading import load_site
from energy_pipeline.site.settings import Site

FETCH_WEATHER = "fetch_weather"
RELOADED = "reloaded "
RUNNING = dg.DefaultSensorStatus.RUNNING


def definitions(project: Project) -> dg.Definitions:
    site = project.site
    jobs = [pipeline_job()]
    schedules = [_issue_schedule(site, name) for name in site.forecasts]
    if site.open_meteo:
        jobs.append(
            dg.define_asset_job(FETCH_WEATHER, "raw_open_meteo", description="The newest weather forecast.")
        )
        schedules.append(_schedule(site, "45 * * * *", FETCH_WEATHER)(_bound(weather_before_issues, project)))
    sensors = [
        dg.sensor(job, minimum_interval_seconds=seconds, default_status=RUNNING)(_bound(function, project))
        for function, job, seconds in (
            (new_files, REFRESH, 10 if site.live_sources else 60),
            (catch_up, PIPELINE, 60),
            (upkeep, None, 60),
        )
    ]
    return dg.Definitions(jobs=jobs, schedules=schedules, sensors=sensors)


def _bound(function: Callable[[Any, Project], Any], project: Project) -> Callable[[Any], Any]:
    """A schedule or sensor takes no resource, so that a program can evaluate it with a plain context."""

    def evaluate(context: Any) -> Any:
        return function(context, project)

    evaluate.__name__, evaluate.__doc__ = function.__name__, function.__doc__
    return evaluate


def pipeline_job() -> Any:
    return dg.define_asset_job(PIPELINE, description="From files to forecasts, plans and the report.")


def refresh_job(defs: dg.Definitions) -> dg.JobDefinition:
    """The assets without partitions, and out_metrics for whichever months have changed.

    A job with a partitioned asset needs a month. So this one is built apart, with a copy of out_metrics that
    has no partitions.
    """
    assets = [
        metrics.for_refresh(asset) for asset in defs.assets or () if isinstance(asset, dg.AssetsDefinition)
    ]
    job = dg.define_asset_job(
        REFRESH,
        selection=[asset for asset in assets if asset.is_executable and not asset.partitions_def],
        description="Reads new files, and updates checks, metrics and the report. Issues nothing.",
    )
    apart = dg.Definitions(assets, jobs=[job], resources=defs.resources, executor=defs.executor)
    return apart.resolve_job_def(REFRESH)


def _schedule(site: Site, cron: str, job: str, **options: Any) -> Callable[..., dg.ScheduleDefinition]:
    return dg.schedule(
        cron,
        execution_timezone=site.timezone,
        job_name=job,
        default_status=dg.DefaultScheduleStatus.RUNNING,
        **options,
    )


def _issue_schedule(site: Site, forecast: str) -> dg.ScheduleDefinition:
    """Of the ticks that a stopped daemon missed, Dagster evaluates the last. `catch_up` does the rest."""
    name, cron = f"issue_{forecast}", site.forecasts[forecast].issue

    def issue(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        at = context.scheduled_execution_time
        # A daily tick must not be skipped for the tick before, whose run a restart has only just begun.
        allowed = 1 if len(cron_times(cron, site.timezone, at + SECOND, at + HOUR + SECOND)) else 2
        if context.instance_ref and under_way(context.instance, {"dagster/schedule_name": name}) >= allowed:
            return dg.SkipReason("The run of an earlier tick has not ended. What is missed will be replayed.")
        return dg.RunRequest(
            partition_key=str(Month.of(at, site.timezone)),
            tags=issue_tags(at, live=True) | {FORECAST_TAG: forecast},
        )

    description = f"Issues the {forecast} forecast live, unless that issue is there already."
    return _schedule(site, cron, PIPELINE, name=name, description=description)(issue)


def weather_before_issues(
    context: dg.ScheduleEvaluationContext, project: Project
) -> dg.RunRequest | dg.SkipReason:
    """Fetches ahead of an issue, because what the issue's own run fetches arrives after the issue time."""
    site, now = project.site, pd.Timestamp(context.scheduled_execution_time).tz_convert("UTC")
    soon = now + pd.Timedelta(minutes=1), now + pd.Timedelta(minutes=61)
    if not any(len(cron_times(forecast.issue, site.timezone, *soon)) for forecast in site.forecasts.values()):
        return dg.SkipReason("No forecast is issued in the next hour.")
    return dg.RunRequest(partition_key=str(Month.of(now, site.timezone)), tags=issue_tags(now, live=True))


def new_files(context: dg.SensorEvaluationContext, project: Project) -> dg.SensorResult:
    """Starts a refresh when a source has news or a service is due, and reloads an edited site.yaml."""
    fingerprint = sources_fingerprint(project)
    if fingerprint == context.cursor:
        return dg.SensorResult(skip_reason="Nothing is new.")
    if context.cursor != RELOADED + fingerprint and _reloaded(project, context):
        return dg.SensorResult(skip_reason="site.yaml was reloaded.", cursor=RELOADED + fingerprint)
    if context.instance_ref and under_way(context.instance, {"dagster/sensor_name": "new_files"}):
        return dg.SensorResult(skip_reason="The last refresh has not ended.")
    return dg.SensorResult([dg.RunRequest()], cursor=fingerprint)


def _reloaded(project: Project, context: dg.SensorEvaluationContext) -> bool:
    """Does what the UI's reload button does, if the settings are no longer those that were loaded."""
    connect = getattr(context.code_location_origin, "create_client", None)  # only a code server has it
    # Reloading a faulty file would stop every schedule and sensor. The runs fail instead, which is reported.
    with suppress(InputError):
        if connect and load_site(project.site.file) != project.site:
            connect().reload_code(timeout=context.instance.code_server_reload_timeout)
            return True
    return False


def catch_up(context: dg.SensorEvaluationContext, project: Project) -> dg.SensorResult:
    """After each live run, replays the issues and plans that were missed before it."""
    live = dg.RunsFilter(statuses=[dg.DagsterRunStatus.SUCCESS], tags={LIVE_TAG: "true"})
    newest = context.instance.get_run_records(live, limit=1, order_by="update_timestamp")
    if not newest or (run_id := newest[0].dagster_run.run_id) == context.cursor:
        return dg.SensorResult(skip_reason="No live run has ended since the last evaluation.")
    requests = [
        dg.RunRequest(tags=gap.tags | month_tags(*gap.months(project.site.timezone)))
        for gap in gaps(project, context.instance)
    ]
    return dg.SensorResult(requests, None if requests else "Nothing was missed.", cursor=run_id)


def upkeep(context: dg.SensorEvaluationContext, project: Project) -> dg.SkipReason:
    """Marks killed runs as failed, reports failures to the webhook, and prunes old logs and models."""
    run_maintenance(project, context.instance)
    return dg.SkipReason("Done. This sensor starts no runs.")
