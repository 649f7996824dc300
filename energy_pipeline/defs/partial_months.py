"""Keeping a run that makes only some of a month's issues from colouring the whole month.

Dagster cannot run a partitioned asset without a partition, and then shows that partition as materialized or
failed. So for a live issue, `run --at` or a catch-up, the instance removes the partition key from the run's
events. A materialization keeps it if its step found the month complete.
"""

from typing import Any

import dagster as dg

COMPLETE = "month_complete"  # in a materialization's metadata
PLANNED = dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED


def names_a_month(entry: dg.EventLogEntry) -> bool:
    return entry.dagster_event_type in (PLANNED, dg.DagsterEventType.ASSET_MATERIALIZATION)


def without_incomplete_month(entry: dg.EventLogEntry) -> dg.EventLogEntry:
    event = entry.get_dagster_event()
    data: Any = event.event_specific_data
    if event.event_type == PLANNED:
        data = data._replace(partition=None, partitions_subset=None)
    elif not getattr(data.materialization.metadata.get(COMPLETE), "value", False):
        data = data._replace(materialization=data.materialization._replace(partition=None))
    return entry._replace(dagster_event=event._replace(event_specific_data=data))
