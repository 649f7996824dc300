"""What a Dagster run is asked to do, read from its partitions and tags."""

from datetime import datetime

import dagster as dg
import pandas as pd

from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site

PIPELINE = "pipeline"
AT_TAG = "energy-pipeline/at"
LIVE_TAG = "energy-pipeline/live"
FORECAST_TAG = "energy-pipeline/forecast"

# Monthly assets take a whole range of months in one run: a run for each would mostly be start-up.
SINGLE_RUN = dg.BackfillPolicy.single_run()


def issue_tags(at: datetime, *, live: bool) -> dict[str, str]:
    """For a run that makes the latest issue at that time, instead of whole months."""
    return {AT_TAG: at.isoformat()} | ({LIVE_TAG: "true"} if live else {})


def scope_of(context: dg.AssetExecutionContext | dg.OpExecutionContext, site: Site) -> Scope:
    tags = context.run.tags
    return Scope(
        site,
        months=tuple(Month.parse(key) for key in context.partition_keys),
        at=pd.Timestamp(tags[AT_TAG]).tz_convert("UTC") if AT_TAG in tags else None,
        live=LIVE_TAG in tags,
        only=tags.get(FORECAST_TAG),
    )
