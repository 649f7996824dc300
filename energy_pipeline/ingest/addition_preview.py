"""How a download is read, and what it would change in the stored readings, as lines of text."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import pyarrow as pa

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.ingest.additions import Addition, present_content
from energy_pipeline.ingest.reading.channels import Channel, batches, counter_intervals, sum_registers
from energy_pipeline.project import Project
from energy_pipeline.site.settings import Site
from energy_pipeline.text_tables import aligned
from energy_pipeline.warehouse.database import records
from energy_pipeline.warehouse.findings import listed, local_time

SHOWN = 10
ODD_FACTOR = 10
# The file's values at the site's step, beside the stored ones. An instant counts as one second.
CHANGES = """
    with spans as (
        select name as series, quantity, value, epoch(starts_at)::bigint as first,
            greatest(epoch(ends_at)::bigint, first + 1) as last,
            not $replaces and exists (
                from raw_readings as raw
                where (raw.series, raw.quantity, raw.starts_at, raw.ends_at, raw.value)
                    = (added.name, added.quantity, added.starts_at, added.ends_at, added.value)
            ) as was_given
        from added
    ),
    pieces as (
        select *, unnest(range(first - ((first - $origin) % $step), last, $step)) as at from spans
    ),
    steps as (
        select series, quantity, to_timestamp("at") as starts_at, bool_and(was_given) as was_given,
            weighted_avg(value, least(last, "at" + $step) - greatest(first, "at")) as value
        from pieces group by all
    ),
    compared as (
        select series, quantity, starts_at, steps.value - stored.value as rise,
            stored.value is null as is_new, abs(rise) > 1e-6 * (1 + abs(stored.value)) as is_other,
            is_other and was_given as loses, is_other and not was_given as differs,
            abs(steps.value) as size, abs(stored.value) as stored_size
        from steps left join core_readings as stored using (series, quantity, starts_at)
    )
    select series, quantity, count(*) filter (is_new) as new, count(*) filter (not is_other) as same,
        count(*) filter (loses) as overruled,
        sum(size) filter (differs) / nullif(sum(stored_size) filter (differs), 0) as factor,
        count(*) filter (differs) as changed, coalesce(sum(rise) filter (differs), 0) * $step / 3600 as kwh,
        list(distinct strftime(timezone($zone, starts_at), '%Y-%m')) filter (is_new or differs) as months
    from compared group by all order by changed desc, series, quantity
"""


def reading_lines(site: Site, addition: Addition) -> Iterator[str]:
    rows = [["name", "holds", "values", f"from ({site.timezone})", "to", "total kWh"]]
    for channel in _intervals(site, addition):
        start, end, value = (channel.latest()[name] for name in ("start", "end", "value"))
        span = (local_time(datetime.fromtimestamp(at, UTC), site.timezone) for at in (start.min(), end.max()))
        kwh = f"{(value * (end - start)).sum() / HOUR_SECONDS:,.3f}" if channel.quantity == "power" else ""
        rows.append([channel.name, channel.quantity, f"{len(start):,}", *span, kwh])
    yield from aligned(rows, "<<><<>")


def doubts(site: Site, addition: Addition) -> Iterator[str]:
    parsed = addition.parsed
    yield from parsed.warnings
    yield from map(str, parsed.bad_cells[:SHOWN])
    if parsed.bad_cells[SHOWN:]:
        yield f"{len(parsed.bad_cells) - SHOWN:,} more cells are left out."
    names = dict.fromkeys(channel.name for channel in parsed.channels if addition.section == "readings")
    if unknown := [name for name in names if not (site.settings_of(name) or name in site.state_series)]:
        yield f"site.yaml has no series {listed(unknown)}. Such readings are stored, but count in no total."


def change_lines(project: Project, addition: Addition) -> Iterator[str]:
    """Of readings. An estimate counts as a change, although it cannot replace a measurement."""
    if addition.section != "readings" or not project.warehouse.path.exists():
        return
    site = project.site
    latest = [channel.with_rows(channel.latest()) for channel in _intervals(site, addition)]
    with project.warehouse.reading() as db:
        db.register("added", pa.concat_tables(batches(latest, timedelta(), always_known=False)))
        found = records(
            db,
            CHANGES,
            {
                "origin": site.grid.origin,
                "step": site.grid.seconds,
                "zone": site.timezone,
                "replaces": present_content(site, addition) not in (None, addition.content),
            },
        )
        db.unregister("added")
        closed = {
            f"{day:%Y-%m}"
            for (day,) in db.execute("select distinct billed_in from closed_statements").fetchall()
        }
    yield from aligned(
        [["series", "holds", "new", "as stored", "changed", "by kWh"], *map(_row, found)], "<<>>>>"
    )
    if overruled := sum(row["overruled"] for row in found):
        yield (
            f"{overruled:,} more intervals have values that were given before, and that a later file "
            "overruled. They lose again. If that file is wrong, withdraw it."
        )
    if odd := [
        row["series"] for row in found if row["factor"] and not 1 / ODD_FACTOR < row["factor"] < ODD_FACTOR
    ]:
        yield f"Check the unit: it changes values of {listed(odd)} by a factor of over {ODD_FACTOR}."
    if reached := sorted(closed & {month for row in found for month in row["months"] or ()}):
        yield f"It reaches into {listed(reached)}, closed already. A change there is billed as a correction."


def _row(found: dict[str, Any]) -> list[str]:
    kwh = f"{found['kwh']:+,.3f}" if found["changed"] and found["quantity"] == "power" else ""
    return [
        found["series"],
        found["quantity"],
        *(f"{found[name]:,}" for name in ("new", "same", "changed")),
        kwh,
    ]


def _intervals(site: Site, addition: Addition) -> list[Channel]:
    """With counters as intervals, and their registers summed."""
    parts = defaultdict(list)
    for channel in addition.parsed.channels:
        parts[channel.name, channel.quantity].append(
            counter_intervals(channel, site)[0] if channel.counter else channel
        )
    return [channel for channel in map(sum_registers, parts.values()) if len(channel)]
