"""The jobs, a schedule for each forecast, and the sensor for new files."""

import dagster as dg

from energy_pipeline.defs.runs import FORECAST_TAG, PIPELINE, issue_tags
from energy_pipeline.ingest.sources import files_fingerprint
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site


def definitions(project: Project, unpartitioned: list[dg.AssetsDefinition]) -> dg.Definitions:
    refresh = dg.define_asset_job(
        "refresh",
        selection=unpartitioned,
        description="Reads new files, and brings checks, metrics and the report up to date. Issues nothing.",
    )

    @dg.sensor(job=refresh, minimum_interval_seconds=60, default_status=dg.DefaultSensorStatus.RUNNING)
    def new_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Starts a refresh when a file comes, goes or changes."""
        fingerprint = files_fingerprint(project.site)
        if fingerprint == context.cursor:
            return dg.SensorResult(skip_reason="No file has changed.")
        return dg.SensorResult([dg.RunRequest()], cursor=fingerprint)

    pipeline = dg.define_asset_job(PIPELINE, description="From files to forecasts, plans and the report.")
    schedules = [_schedule(project.site, name) for name in project.site.forecasts]
    return dg.Definitions(jobs=[pipeline, refresh], schedules=schedules, sensors=[new_files])


def _schedule(site: Site, forecast: str) -> dg.ScheduleDefinition:
    @dg.schedule(
        name=f"issue_{forecast}",
        cron_schedule=site.forecasts[forecast].issue,
        execution_timezone=site.timezone,
        job_name=PIPELINE,
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description=f"Issues the {forecast} forecast live, unless that issue is there already.",
    )
    def issue(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        at = context.scheduled_execution_time
        tags = issue_tags(at, live=True) | {FORECAST_TAG: forecast}
        return dg.RunRequest(partition_key=str(Month.of(at, site.timezone)), tags=tags)

    return issue
