"""Keeps the sums of several meters up to date in core_readings: the totals, and each meter's rest."""

from datetime import date

import numpy as np
import pyarrow as pa

from energy_pipeline.hashing import digest
from energy_pipeline.quality.masks.gridded import GriddedSeries, Mask
from energy_pipeline.quality.masks.versions import difference, stored_versions, write_differences
from energy_pipeline.quality.raw import METHOD_VERSION
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import NEVER
from energy_pipeline.site.metering import REST, Signs
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import ROWS_DIGEST
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.known_then import forget_after
from energy_pipeline.warehouse.records import finish_parts, finished_parts

STAGE = "sums"  # its parts are the sums that are stored, each with a hash of its signs

# Summed as integers, so that the result does not depend on the order or the number of threads.
_SUMS = """
    select epoch_us(starts_at) as start,
        sum(round(least(greatest(sign * value, -1e15), 1e15) * 1e12)::hugeint) / 1e12 as value,
        epoch_us(max(known_at)) as known, coalesce(epoch_us(min(masked_at)), $never) as masked,
        bool_or(estimated) as estimated
    from core_readings join summed using (series)
    where quantity = 'power' and value is not null and starts_at >= to_timestamp($since)
        and epoch_us(starts_at) >= first
    group by starts_at
    having count(*) = len(list_filter($firsts::bigint[], lambda begun: begun <= epoch_us(starts_at)))
    union all
    select epoch_us(starts_at), value, epoch_us(known_at), coalesce(epoch_us(masked_at), $never), estimated
    from core_readings where series = $total and value is not null and starts_at < to_timestamp($since)
    order by start
"""
_FIRSTS = "select series, epoch_us(min(first_at)) from core_versions where series in ? group by series"
_MEASURED = "select series, kind, capacity_kw from core_series where role = 'measured'"


def update_totals(db: Connection, site: Site) -> None:
    """Add the parts up again, from the first month in which one of them has changed."""
    measured = {name: (kind, capacity) for name, kind, capacity in db.execute(_MEASURED).fetchall()}
    totals, rests = site.metering.totals(measured), site.metering.rests(measured)
    sums = totals | {f"{meter}.{REST}": signs for meter, signs in rests.items()}
    before, now = finished_parts(db, STAGE), {name: digest(signs) for name, signs in sums.items()}
    db.execute("delete from core_series where role != 'measured' and series in ?", [[*before, *sums]])
    for name in sorted((before.keys() - measured.keys()) | sums.keys()):
        _update_sum(db, site, name, sums.get(name, {}))
    for meter in rests:
        row = [name := f"{meter}.{REST}", measured[meter][0], meter]
        db.execute("insert into core_series values (?, ?, 'part', ?, null)", row)
        if before.get(name) != now[name]:
            forget_after(db, {meter: 0})
    for total, signs in totals.items():
        if signs:
            kinds, capacities = zip(*(measured[name] for name in sorted(signs)), strict=True)
            mixed = "generation" if total == "total_generation" else "net"
            kind = kinds[0] if len(set(kinds)) == 1 else mixed
            capacity = None if None in capacities or -1 in signs.values() else sum(capacities)
            db.execute("insert into core_series values (?, ?, 'total', null, ?)", [total, kind, capacity])
    db.execute("delete from log_finished where stage = ?", [STAGE])
    finish_parts(db, STAGE, now)


def _update_sum(db: Connection, site: Site, name: str, signs: Signs) -> None:
    if (since := _changed_since(db, name, signs)) is not None:
        summed = {name: {"power": _sum(db, site, name, signs, since)}} if signs else {}
        stored = stored_versions(db, {name: date.min})[name]
        write_differences(db, [difference(summed, stored, site.timezone)])


def _changed_since(db: Connection, total: str, signs: Signs) -> int | None:
    """The start of the first month whose parts have changed, or None. Also records their new hashes."""
    query = f"""
        select epoch_us(min(first_at))::varchar, $names || {ROWS_DIGEST} from core_versions as each_row
        where series in (select unnest($parts::varchar[])) group by month
    """
    inputs = dict(
        db.execute(query, {"names": digest(signs, METHOD_VERSION), "parts": list(signs)}).fetchall()
    )
    stage = total if "." not in total else f"{STAGE}: {total}"
    changed = inputs.items() ^ finished_parts(db, stage).items()
    db.execute("delete from log_finished where stage = ?", [stage])
    finish_parts(db, stage, inputs)
    return min((int(start) for start, _ in changed), default=None)


def _sum(db: Connection, site: Site, total: str, signs: Signs, since: int) -> GriddedSeries:
    """A sum is of the parts that had begun, so that a new meter leaves its past alone.

    It is missing where one of them is, is masked with its first masked part, and is never repaired.
    """
    steps, begun, top = (
        Steps.of(site.grid),
        dict(db.execute(_FIRSTS, [list(signs)]).fetchall()),
        site.metering.top,
    )
    firsts = [max(first, begun.get(top(name)) or first) for name, first in begun.items()]
    db.register(
        "summed", pa.table({"series": list(begun), "sign": [signs[n] for n in begun], "first": firsts})
    )
    given = {"total": total, "firsts": firsts, "since": since / 1e6, "never": NEVER}
    sums = {name: np.asarray(column) for name, column in db.execute(_SUMS, given).fetchnumpy().items()}
    numbers = steps.holding(sums["start"])
    gridded = GriddedSeries.of(steps, numbers, sums["value"], sums["known"])
    gridded.estimated = gridded.place(numbers, sums["estimated"], False)
    gridded.mask(Mask("from_masked", gridded.place(numbers, sums["masked"], NEVER), gridded.known))
    return gridded
