"""Keeps total_demand and total_generation up to date in core_readings."""

from datetime import date

import numpy as np

from energy_pipeline.hashing import digest
from energy_pipeline.quality.masks.gridded import GriddedSeries, Mask
from energy_pipeline.quality.masks.versions import difference, stored_versions, write_differences
from energy_pipeline.quality.raw import METHOD_VERSION
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import NEVER
from energy_pipeline.site.series import TOTALS
from energy_pipeline.warehouse.changes import ROWS_DIGEST
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.records import finish_parts, finished_parts

# Summed as integers, so that the result does not depend on the order or the number of threads.
_SUMS = """
    select epoch_us(starts_at) as start,
        sum(round(least(greatest(value, -1e15), 1e15) * 1e12)::hugeint) / 1e12 as value,
        epoch_us(max(known_at)) as known, coalesce(epoch_us(min(masked_at)), $never) as masked,
        bool_or(estimated) as estimated
    from core_readings
    where quantity = 'power' and value is not null and series in (select unnest($parts))
        and starts_at >= to_timestamp($since)
    group by starts_at
    having count(*) = len(list_filter($firsts::timestamptz[], lambda begun: begun <= starts_at))
    union all
    select epoch_us(starts_at), value, epoch_us(known_at), coalesce(epoch_us(masked_at), $never), estimated
    from core_readings where series = $total and value is not null and starts_at < to_timestamp($since)
    order by start
"""
_FIRSTS = "select min(first_at) from core_versions where series in ? group by series"


def update_totals(db: Connection, steps: Steps, zone: str) -> None:
    """Add the parts up again, from the first month in which one of them has changed."""
    db.execute("delete from core_series where role = 'total'")
    for total, kinds in TOTALS.items():
        parts = db.execute(
            "select series, kind, capacity_kw from core_series where role = 'measured' and kind in ?",
            [list(kinds)],
        ).fetchall()
        names = sorted(name for name, _, _ in parts)
        if (since := _changed_since(db, total, names)) is not None:
            totals = {total: {"power": _total(db, total, names, since, steps)}} if names else {}
            write_differences(db, [difference(totals, stored_versions(db, {total: date.min})[total], zone)])
        if parts:
            _, found, capacities = zip(*sorted(parts), strict=True)
            mixed = "net" if "net" in kinds else "generation"
            kind = found[0] if len(set(found)) == 1 else mixed
            capacity = None if None in capacities else sum(capacities)
            db.execute("insert into core_series values (?, ?, 'total', null, ?)", [total, kind, capacity])


def _changed_since(db: Connection, total: str, parts: list[str]) -> int | None:
    """The start of the first month whose parts have changed, or None. Also records their new hashes."""
    query = f"""
        select epoch_us(min(first_at))::varchar, $names || {ROWS_DIGEST} from core_versions as each_row
        where series in (select unnest($parts::varchar[])) group by month
    """
    inputs = dict(db.execute(query, {"names": digest(parts, METHOD_VERSION), "parts": parts}).fetchall())
    changed = inputs.items() ^ finished_parts(db, total).items()
    db.execute("delete from log_finished where stage = ?", [total])
    finish_parts(db, total, inputs)
    return min((int(start) for start, _ in changed), default=None)


def _total(db: Connection, total: str, parts: list[str], since: int, steps: Steps) -> GriddedSeries:
    """A total is of the parts that had begun, so that a new meter leaves its past alone.

    It is missing where one of them is, is masked with its first masked part, and is never repaired.
    """
    firsts = [first for (first,) in db.execute(_FIRSTS, [parts]).fetchall()]
    given = {"total": total, "parts": parts, "firsts": firsts, "since": since / 1e6, "never": NEVER}
    sums = {name: np.asarray(column) for name, column in db.execute(_SUMS, given).fetchnumpy().items()}
    numbers = steps.holding(sums["start"])
    gridded = GriddedSeries.of(steps, numbers, sums["value"], sums["known"])
    gridded.estimated = gridded.place(numbers, sums["estimated"], False)
    gridded.mask(Mask("from_masked", gridded.place(numbers, sums["masked"], NEVER), gridded.known))
    return gridded
