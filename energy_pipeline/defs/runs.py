"""What a Dagster run is asked to do, read from its partitions and tags."""

from collections.abc import Mapping
from datetime import datetime

import dagster as dg
import pandas as pd

from energy_pipeline.defs.instance import fail_abandoned
from energy_pipeline.site.clock import Month, latest_tick
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site

PIPELINE = "pipeline"
AT_TAG = "energy-pipeline/at"
LIVE_TAG = "energy-pipeline/live"
FORECAST_TAG = "energy-pipeline/forecast"
SPAN_TAG = "energy-pipeline/span"

FINISHED = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED]
UNFINISHED = [status for status in dg.DagsterRunStatus if status not in FINISHED]

# Monthly assets take a whole range of months in one run: a run for each would mostly be start-up.
SINGLE_RUN = dg.BackfillPolicy.single_run()


def month_tags(first: Month, last: Month) -> dict[str, str]:
    return {"dagster/asset_partition_range_start": str(first), "dagster/asset_partition_range_end": str(last)}


def issue_tags(at: datetime, *, live: bool) -> dict[str, str]:
    """For a run that makes the latest issue at that time, instead of whole months."""
    return {AT_TAG: at.isoformat()} | ({LIVE_TAG: "true"} if live else {})


def span_tags(first: datetime, last: datetime) -> dict[str, str]:
    """For a run that replays the issues from `first` through `last`, instead of whole months."""
    return {SPAN_TAG: f"{first.isoformat()}/{last.isoformat()}"}


def span_of(tags: Mapping[str, str]) -> tuple[pd.Timestamp, pd.Timestamp]:
    first, last = tags[SPAN_TAG].split("/")
    return pd.Timestamp(first), pd.Timestamp(last)


def under_way(instance: dg.DagsterInstance, tags: Mapping[str, str] | None = None) -> int:
    """How many runs with these tags are waiting or running. A killed one is neither."""
    fail_abandoned(instance)
    return instance.get_runs_count(dg.RunsFilter(statuses=UNFINISHED, tags=tags))


def scope_of(context: dg.AssetExecutionContext | dg.OpExecutionContext, site: Site) -> Scope:
    tags = context.run.tags
    at = pd.Timestamp(tags[AT_TAG]).tz_convert("UTC") if AT_TAG in tags else None
    if LIVE_TAG in tags and (forecast := site.forecasts.get(tags.get(FORECAST_TAG, ""))):
        at = _overtaken_at(context.instance, context.run, forecast.issue, site.timezone) or at
    return Scope(
        site,
        months=tuple(Month.parse(key) for key in context.partition_keys),
        at=at,
        live=LIVE_TAG in tags,
        only=tags.get(FORECAST_TAG),
        span=span_of(tags) if SPAN_TAG in tags else None,
    )


def _overtaken_at(
    instance: dg.DagsterInstance, run: dg.DagsterRun, cron: str, zone: str
) -> pd.Timestamp | None:
    """When a tick's run started, if it waited past a later tick or is a repeat: no old issue is live."""
    record = instance.get_run_record_by_id(run.run_id)
    if record is None or record.start_time is None:
        return None
    started = pd.Timestamp(int(record.start_time), unit="s", tz="UTC")
    return (
        started if run.parent_run_id or latest_tick(cron, zone, started) > record.create_timestamp else None
    )
