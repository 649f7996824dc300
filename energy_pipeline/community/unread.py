"""Finds files that hold readings for a month which no run has taken in yet."""

from datetime import datetime

import pyarrow as pa

from energy_pipeline.community.tables import community_of
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.inbox.routing import Router
from energy_pipeline.ingest.inbox.store import ChannelKey, Inbox
from energy_pipeline.ingest.reading.channels import Channel
from energy_pipeline.ingest.sources.files import read_site_file
from energy_pipeline.ingest.sources.manifest import unseen_files
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month, midnight
from energy_pipeline.site.sources import Source
from energy_pipeline.site.units import POWERS
from energy_pipeline.warehouse.database import Connection, scalar

ENOUGH = 5  # files to name

NOT_STORED = """
    select count(*) from delivered anti join (
        select series, quantity, epoch(starts_at) as start, value from raw_readings
        where series in $names and starts_at between $first and $end
        union all
        select series, 'power', epoch(read_at), kwh from raw_counters
        where series in $names and read_at between $first and $end
    ) using (series, quantity, start, value)
"""


def unread_files(project: Project, month: Month) -> list[str]:
    """The first few files with new values of members' meters, in that month or in a closed one before it.

    A file that has only grown beyond the month is not among them, so a running logger blocks no closing.
    """
    site, found = project.site, []
    meters = {name for term in community_of(site).terms for name in term.series}
    changed = unseen_files(project)
    with project.warehouse.reading() as db:
        closed = scalar(db, "select min(month) from closed_statements")
    first = midnight(min(closed or month.first_day, month.first_day), site.timezone)
    for file in changed:
        assert isinstance(file.source.settings, Source)
        try:
            channels = read_site_file(site, file.source.settings, file.path).channels
        except InputError:
            continue  # it is being written just now
        own = [channel for channel in channels if channel.name in meters and channel.quantity in POWERS]
        with project.warehouse.reading() as db:
            if own and _has_news(db, own, first, month.end(site.timezone)):
                found.append(file.path)
        if len(found) == ENOUGH:
            break
    return found + _waiting(project, meters, month.end(site.timezone))


def _waiting(project: Project, meters: set[str], end: datetime) -> list[str]:
    """The live sources that have such readings in the inbox."""
    if not project.site.live_sources:
        return []
    with Inbox.opened(project.home) as inbox:
        query = "select distinct kind, address, channel from readings where starts_at < ?"
        keys = list(map(ChannelKey._make, inbox.rows(query, end.timestamp())))
    routes = map(Router.of(project.site.live_sources).route, keys)
    return sorted({route.source.address for route in routes if route and route.series in meters})


def _has_news(db: Connection, channels: list[Channel], first: datetime, end: datetime) -> bool:
    tables = []
    for channel in channels:
        start, value = channel.columns["start"], channel.columns["value"]
        # A counter's reading at the month's end closes its last interval.
        within = (start >= first.timestamp()) & (start < end.timestamp() + channel.counter)
        names, quantity = (pa.repeat(text, int(within.sum())) for text in (channel.name, channel.quantity))
        tables.append(
            pa.table({"series": names, "quantity": quantity, "start": start[within], "value": value[within]})
        )
    db.register("delivered", pa.concat_tables(tables))
    values = {"names": [channel.name for channel in channels], "first": first, "end": end}
    return scalar(db, NOT_STORED, values) > 0
