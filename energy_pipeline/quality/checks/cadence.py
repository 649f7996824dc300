"""How often a series' readings are delivered, told from the stamps that each delivery reached."""

from collections.abc import Collection
from datetime import datetime, timedelta

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.warehouse.database import Connection

LOOKED_BACK = timedelta(days=400)
RECENT_DAYS = 15  # two weekends, for a source that delivers on workdays
LONGEST_DAYS = 93  # files that span more are an archive, and no rhythm
MONTH_DAYS = 31

# A correction reaches no further than an earlier delivery, or lies within one that came with it.
DELIVERED = """
    with spans as (
        select series, delivery, epoch(min(starts_at)) as first, epoch(max(ends_at)) as last
        from raw_ranked_readings where series in $names and starts_at > $since group by series, delivery
    ),
    advancing as (
        from spans left join (select delivery, arrived_at from raw_deliveries) using (delivery)
        qualify last = max(last) over (partition by series order by delivery)
            and first = min(first) over (partition by series, arrived_at order by last desc, first)
    )
    select series, min(first), list(distinct last) from advancing group by series
"""


def cadences(db: Connection, names: Collection[str], last_at: datetime) -> dict[str, timedelta]:
    """The usual time between two deliveries of each series up to `last_at`, or zero if it has none."""
    found = db.execute(DELIVERED, {"names": list(names), "since": last_at - LOOKED_BACK}).fetchall()
    days = {name: _cadence(np.array([first, *sorted(lasts)]) / DAY_SECONDS) for name, first, lasts in found}
    return {name: timedelta(days=days.get(name, 0)) for name in names}


def _cadence(edges: np.ndarray) -> float:
    """`edges` are the first stamp and then each delivery's last, in days."""
    spans = np.diff(edges)
    if len(recent := spans[1:][edges[1:-1] >= edges[-1] - RECENT_DAYS]) >= 3:
        return float(np.sort(recent)[-2])  # the longest may have been an outage
    if len(spans) < 2:
        return 0
    usual = float(np.sort(spans[-3:])[(len(spans[-3:]) - 1) // 2])
    if 27.9 < spans[-1] < 31.1 and usual < 31.1 and (len(spans) > 2 or spans[0] > 27.9):
        return MONTH_DAYS
    # Two deliveries are a rhythm only if they are alike. A short last one is of a file that is still growing.
    is_regular = abs(spans[0] - spans[1]) < 0.1 if len(spans) == 2 else spans[-1] > usual / 2
    return usual if is_regular and usual <= LONGEST_DAYS else 0
