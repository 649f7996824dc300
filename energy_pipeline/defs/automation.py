"""The jobs, a schedule for each forecast, and the sensors."""

from contextlib import suppress
from datetime import timedelta

import dagster as dg
from dagster._core.remote_origin import GrpcServerCodeLocationOrigin

from energy_pipeline.defs.maintenance.catching_up import gaps
from energy_pipeline.defs.maintenance.routine import run_maintenance
from energy_pipeline.defs.runs import FORECAST_TAG, LIVE_TAG, PIPELINE, issue_tags, month_tags, under_way
from energy_pipeline.durations import SECOND
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.sources.files import files_fingerprint
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month, ticks
from energy_pipeline.site.loading import load_site
from energy_pipeline.site.settings import Site

REFRESH = "refresh"
RELOADED = "reloaded "
SOON = timedelta(hours=1)
RUNNING = dg.DefaultSensorStatus.RUNNING


def definitions(project: Project, unpartitioned: list[dg.AssetsDefinition]) -> dg.Definitions:
    pipeline = dg.define_asset_job(PIPELINE, description="From files to forecasts, plans and the report.")
    refresh = dg.define_asset_job(
        REFRESH,
        selection=unpartitioned,
        description="Reads new files, and brings checks, metrics and the report up to date. Issues nothing.",
    )
    return dg.Definitions(
        jobs=[pipeline, refresh],
        schedules=[_schedule(project.site, name) for name in project.site.forecasts],
        sensors=[_new_files(project), _catch_up(project), _upkeep(project)],
    )


def _schedule(site: Site, forecast: str) -> dg.ScheduleDefinition:
    """Of the ticks that a stopped daemon missed, Dagster evaluates only the last. A sensor does the rest."""
    name, cron = f"issue_{forecast}", site.forecasts[forecast].issue

    @dg.schedule(
        name=name,
        cron_schedule=cron,
        execution_timezone=site.timezone,
        job_name=PIPELINE,
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description=f"Issues the {forecast} forecast live, unless that issue is there already.",
    )
    def issue(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        at = context.scheduled_execution_time
        # A rare tick must not be lost to the run of the one before, which a restart has only just begun.
        places = 1 if len(ticks(cron, site.timezone, at + SECOND, at + SOON + SECOND)) else 2
        if context.instance_ref and under_way(context.instance, {"dagster/schedule_name": name}) >= places:
            return dg.SkipReason("The run of an earlier tick has not ended. What is missed will be replayed.")
        tags = issue_tags(at, live=True) | {FORECAST_TAG: forecast}
        return dg.RunRequest(partition_key=str(Month.of(at, site.timezone)), tags=tags)

    return issue


def _new_files(project: Project) -> dg.SensorDefinition:
    @dg.sensor(job_name=REFRESH, minimum_interval_seconds=60, default_status=RUNNING)
    def new_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Starts a refresh when a file comes, goes or changes, and reloads an edited site.yaml."""
        fingerprint = files_fingerprint(project.site)
        if fingerprint == context.cursor:
            return dg.SensorResult(skip_reason="No file has changed.")
        if context.cursor != RELOADED + fingerprint and _reloaded(project, context):
            return dg.SensorResult(skip_reason="site.yaml was reloaded.", cursor=RELOADED + fingerprint)
        if context.instance_ref and under_way(context.instance, {"dagster/sensor_name": "new_files"}):
            return dg.SensorResult(skip_reason="The last refresh has not ended.")
        return dg.SensorResult([dg.RunRequest()], cursor=fingerprint)

    return new_files


def _reloaded(project: Project, context: dg.SensorEvaluationContext) -> bool:
    """Does what the UI's reload button does, if the settings are no longer those that were loaded."""
    origin = context.code_location_origin
    # A faulty file would stop every schedule and sensor. So it is left to fail the runs, which is reported.
    with suppress(InputError):
        if isinstance(origin, GrpcServerCodeLocationOrigin) and load_site(project.site.file) != project.site:
            origin.create_client().reload_code(timeout=context.instance.code_server_reload_timeout)
            return True
    return False


def _catch_up(project: Project) -> dg.SensorDefinition:
    @dg.sensor(job_name=PIPELINE, minimum_interval_seconds=60, default_status=RUNNING)
    def catch_up(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """After each live run, replays the issues and plans that were missed before it."""
        live = dg.RunsFilter(statuses=[dg.DagsterRunStatus.SUCCESS], tags={LIVE_TAG: "true"})
        newest = context.instance.get_run_records(live, limit=1, order_by="update_timestamp")
        if not newest or (run_id := newest[0].dagster_run.run_id) == context.cursor:
            return dg.SensorResult(skip_reason="No live run has ended since the last look.")
        requests = [
            dg.RunRequest(tags=gap.tags | month_tags(*gap.months(project.site.timezone)))
            for gap in gaps(project, context.instance)
        ]
        return dg.SensorResult(requests, None if requests else "Nothing was missed.", cursor=run_id)

    return catch_up


def _upkeep(project: Project) -> dg.SensorDefinition:
    @dg.sensor(minimum_interval_seconds=60, default_status=RUNNING)
    def upkeep(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Marks killed runs as failed, tells the webhook of failures, and prunes old logs and models."""
        run_maintenance(project, context.instance)
        return dg.SkipReason("Done. This sensor starts no runs.")

    return upkeep
