"""Weather from Open-Meteo, and regional forecasts."""

import dagster as dg
import pandas as pd

from energy_pipeline.defs.runs import SINGLE_RUN, issue_tags, scope_of
from energy_pipeline.ingest.sources.open_meteo.fetching import update_open_meteo
from energy_pipeline.ingest.sources.regional import update_regional
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month, ticks


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    return dg.Definitions.merge(
        _open_meteo(project, months) if project.site.open_meteo else dg.Definitions(),
        _regional(project) if project.site.regional else dg.Definitions(),
    )


def _regional(project: Project) -> dg.Definitions:
    # After the ingest, so that a run whose files are refused changes nothing.
    @dg.asset(deps=["raw_weather"], group_name="ingest")
    def raw_regional() -> dg.MaterializeResult:
        """Regional forecasts in raw_weather, as shares of each region's capacity."""
        read = update_regional(project)
        return dg.MaterializeResult(metadata={"dagster/table_name": "raw_weather", "files_read": read})

    return dg.Definitions(assets=[raw_regional])


def _open_meteo(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    site = project.site

    @dg.asset(deps=["raw_readings"], partitions_def=months, backfill_policy=SINGLE_RUN, group_name="ingest")
    def raw_open_meteo(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        """Weather runs in raw_weather, each with its issue time. Data by Open-Meteo.com, CC BY 4.0."""
        added = update_open_meteo(project.warehouse, scope_of(context, site))
        return dg.MaterializeResult(metadata={"dagster/table_name": "raw_weather", "rows_added": added})

    job = dg.define_asset_job("fetch_weather", [raw_open_meteo], description="The newest weather forecast.")

    @dg.schedule(
        job=job,
        cron_schedule="45 * * * *",
        execution_timezone=site.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def weather_before_issues(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fetches ahead of an issue, because what its own run fetches arrives after the issue time."""
        now = pd.Timestamp(context.scheduled_execution_time).tz_convert("UTC")
        soon = now + pd.Timedelta(minutes=1), now + pd.Timedelta(minutes=61)
        if not any(len(ticks(forecast.issue, site.timezone, *soon)) for forecast in site.forecasts.values()):
            return dg.SkipReason("No forecast is issued in the next hour.")
        tags = issue_tags(now, live=True)
        return dg.RunRequest(partition_key=str(Month.of(now, site.timezone)), tags=tags)

    return dg.Definitions(assets=[raw_open_meteo], jobs=[job], schedules=[weather_before_issues])
