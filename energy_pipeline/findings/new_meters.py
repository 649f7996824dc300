"""Meters that have appeared in a file, and that only a pattern under `series` accounts for."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from energy_pipeline.quality.memberships import memberships_of
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import Finding, local_time
from energy_pipeline.warehouse.records import finish_parts, finished_parts

STAGE = "known meters"  # by series: the site's newest reading when it first came; empty for the first ones
LISTED_FOR = timedelta(days=35)
LATER = timedelta(days=7)  # than its source's first reading

METERS = """
    from (
        select series, any_value(sources) as sources, min(first_at) as first_at, max(last_at) as last_at
        from core_reading_months join core_coverage using (series, quantity) group by series
    )
    select series, sources, first_at, min(first_at) over (partition by sources), max(last_at) over ()
    order by series
"""


def new_meter_findings(db: Connection, site: Site) -> Iterator[Finding]:
    """A meter is new if an earlier run did not have it, or its readings begin late. Needs a transaction."""
    known, meters = finished_parts(db, STAGE), db.execute(METERS).fetchall()
    if arrived := {
        name: newest.isoformat() * bool(known) for name, *_, newest in meters if name not in known
    }:
        finish_parts(db, STAGE, arrived)
    known, named = known | arrived, {*site.series, *memberships_of(site)}
    for name, sources, first_at, source_first_at, newest in meters:
        late_start = first_at if first_at > source_first_at + LATER else None
        since = datetime.fromisoformat(known[name]) if known[name] else late_start
        if (
            since
            and newest - since < LISTED_FOR
            and name not in named
            and (settings := site.settings_of(name))
        ):
            files = site.files_of(sources)
            yield Finding(
                "new_meter",
                name,
                f"It is a new meter in {files}, with readings from {local_time(first_at, site.timezone)}.",
                f"A pattern under series matches it, so it is forecast and counted as {settings.kind}.",
                "If that is wrong, give it an entry of its own.",
                "notice",
                since=late_start or since,
            )
