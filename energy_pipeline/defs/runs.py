"""What a Dagster run is asked to do, read from its partitions and tags."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import TypeVar

import dagster as dg
import pandas as pd

from energy_pipeline.site.clock import Month, latest_cron_time
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.upstream import MissingUpstreamError

Context = dg.AssetExecutionContext | dg.OpExecutionContext
T = TypeVar("T")

PIPELINE, REFRESH = "pipeline", "refresh"
LIVE_TAG = "energy-pipeline/live"
AT_TAG = "energy-pipeline/at"
FORECAST_TAG = "energy-pipeline/forecast"
SPAN_TAG = "energy-pipeline/span"
CATCH_UP_TAG = "energy-pipeline/catch-up"
MAX_REDOS = 3


def month_tags(first: Month, last: Month) -> dict[str, str]:
    return {"dagster/asset_partition_range_start": str(first), "dagster/asset_partition_range_end": str(last)}


def is_partial(tags: Mapping[str, str]) -> bool:
    """Whether a run with these tags makes only some of the issues of its months."""
    return bool({AT_TAG, SPAN_TAG, FORECAST_TAG} & tags.keys())


def issue_tags(at: datetime, *, live: bool) -> dict[str, str]:
    """For a run that makes the latest issue at that time."""
    return {AT_TAG: at.isoformat()} | ({LIVE_TAG: "true"} if live else {})


def span_tags(first: datetime, last: datetime) -> dict[str, str]:
    """For a run that replays the issues from `first` through `last`."""
    return {SPAN_TAG: f"{first.isoformat()}/{last.isoformat()}"}


def span_of(tags: Mapping[str, str]) -> tuple[pd.Timestamp, pd.Timestamp]:
    first, last = tags[SPAN_TAG].split("/")
    return pd.Timestamp(first), pd.Timestamp(last)


def partition_months(context: Context) -> tuple[Month, ...]:
    """Empty in the step of an asset without partitions."""
    return tuple(map(Month.parse, context.partition_keys)) if context.assets_def.partitions_def else ()


def scope_of(context: Context, site: Site) -> Scope:
    """The issues that the run is to make."""
    tags, months = context.run.tags, partition_months(context)
    at = pd.Timestamp(tags[AT_TAG]).tz_convert("UTC") if AT_TAG in tags else None
    if LIVE_TAG in tags and (forecast := site.forecasts.get(tags.get(FORECAST_TAG, ""))):
        at = _late_start_time(context.instance, context.run, forecast.issue, site.timezone) or at
    span = span_of(tags) if SPAN_TAG in tags else None
    return Scope(site, months, at, live=LIVE_TAG in tags, only=tags.get(FORECAST_TAG), span=span)


def is_in_run(context: Context, asset: str) -> bool:
    return dg.AssetKey(asset) in context.job_def.asset_layer.executable_asset_keys


def redoing_upstream(context: Context, work: Callable[[], T], **redo: Callable[[], object]) -> T:
    """Does the work. If an asset of this same run is out of date by then, `redo[asset]` makes it again.

    That happens when another run has read new files since that asset's step, or before a re-execution.
    """
    for _ in range(MAX_REDOS):
        try:
            return work()
        except MissingUpstreamError as missing:
            if missing.asset not in redo or not is_in_run(context, missing.asset):
                raise
            redo[missing.asset]()
    return work()


def _late_start_time(
    instance: dg.DagsterInstance, run: dg.DagsterRun, cron: str, zone: str
) -> pd.Timestamp | None:
    """When a tick's run started, if that was after a later tick or it is a re-execution.

    Such a run makes the latest issue at its start, because an old issue must not count as live.
    """
    record = instance.get_run_record_by_id(run.run_id)
    if record is None or record.start_time is None:
        return None
    started = pd.Timestamp(int(record.start_time), unit="s", tz="UTC")
    return (
        started
        if run.parent_run_id or latest_cron_time(cron, zone, started) > record.create_timestamp
        else None
    )
