"""total_demand and total_generation in core_readings."""

import numpy as np

from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import NEVER
from energy_pipeline.quality.tables import readings_table
from energy_pipeline.quality.track import Track, Verdict
from energy_pipeline.site.series import TOTALS
from energy_pipeline.warehouse.database import Connection, insert

# Whole numbers add up to the same in any order, and so on any number of threads.
_SUMS = """
    select epoch_us(starts_at) as start,
        sum(round(least(greatest(value, -1e15), 1e15) * 1e12)::hugeint) / 1e12 as value,
        epoch_us(max(known_at)) as known, coalesce(epoch_us(min(masked_at)), $never) as masked,
        bool_or(estimated) as estimated
    from core_readings
    where quantity = 'power' and value is not null and series in (select unnest($parts))
    group by starts_at having count(*) = len($parts) order by starts_at
"""


def replace_totals(db: Connection, steps: Steps) -> None:
    """A total is missing where a part is, is masked with its first masked part, and is never repaired."""
    db.execute("delete from core_readings where series in (select unnest(?))", [list(TOTALS)])
    db.execute("delete from core_series where role = 'total'")
    for total, kinds in TOTALS.items():
        parts = db.execute(
            "select series, kind, capacity_kw from core_series where role = 'measured' and kind in ?",
            [list(kinds)],
        ).fetchall()
        if not parts:
            continue
        names, found, capacities = zip(*sorted(parts), strict=True)
        sums = db.execute(_SUMS, {"parts": list(names), "never": NEVER}).fetchnumpy()
        numbers = steps.holding(np.asarray(sums["start"]))
        track = Track.of(steps, numbers, np.asarray(sums["value"]), np.asarray(sums["known"]))
        track.estimated = track.place(numbers, np.asarray(sums["estimated"]), False)
        track.mask(
            Verdict("from_masked", track.place(numbers, np.asarray(sums["masked"]), NEVER), track.known)
        )
        insert(db, "core_readings", readings_table(total, "power", track))
        mixed = "net" if "net" in kinds else "generation"
        kind = found[0] if len(set(found)) == 1 else mixed
        capacity = None if None in capacities else sum(capacities)
        db.execute("insert into core_series values (?, ?, 'total', null, ?)", [total, kind, capacity])
