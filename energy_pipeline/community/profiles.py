"""Each member's typical days of demand, from the readings known at a time."""

import itertools
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.community.tables import STAGE, community_of
from energy_pipeline.forecast.typical_days import TypicalDays, complete_days, set_names
from energy_pipeline.progress import Progress
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, Warehouse, insert, scalar
from energy_pipeline.warehouse.records import digest, finish, finished_with

BATCH = 100  # members read at once

# A member's demand, in the intervals before $today for which each of their demand meters has a value.
DEMAND = """
    with meters as (
        select *, count(*) over (partition by member, first_day) as meters
        from stg_member_meters where sign = 1 and member in (select unnest($members))
    )
    select member, starts_at, sum(greatest(value, 0)) as kw
    from readings_known_at($moment)
    join meters using (series)
    join community_intervals using (starts_at)
    where quantity = 'power' and day between first_day and last_day and day < $today
    group by member, starts_at, meters
    having count(value) = meters
"""


def typical_days_at(
    warehouse: Warehouse, site: Site, members: Sequence[str], moment: datetime
) -> dict[str, TypicalDays]:
    """For those of `members` who had a complete day of demand by then."""
    demand = warehouse.frame(DEMAND, _known(site, members, moment))
    by_member = demand.set_index("starts_at").groupby("member")["kw"]
    days = {str(member): complete_days(kw, site.grid) for member, kw in by_member}
    return {member: TypicalDays.of(rows, site.country) for member, rows in days.items() if len(rows)}


def update_typical_days(warehouse: Warehouse, site: Site, moment: datetime) -> None:
    members = sorted(community_of(site).members)
    with warehouse.reading() as db:
        # Rounded, because a sum's last bits depend on the order in which the threads add.
        query = f"select bit_xor(hash(member, starts_at, round(kw, 9))) from ({DEMAND})"
        inputs = digest(
            scalar(db, query, _known(site, members, moment)), site.grid, site.country, site.latitude
        )
        if finished_with(db, STAGE, "typical days") == inputs:
            return
    found: dict[str, TypicalDays] = {}
    progress = Progress("Members' typical days", len(members))
    for first in range(0, len(members), BATCH):
        batch = members[first : first + BATCH]
        found |= typical_days_at(warehouse, site, batch, moment)
        progress.advance(len(batch))
    names = set_names(site.latitude)
    rows = [
        {"member": member, "season": season, "day_type": day_type, "known_at": moment}
        | {"days": typical.sizes[i], "medoid_day": typical.medoid_days[i], "demand_kw": typical.profiles[i]}
        for (member, typical), (i, (season, day_type)) in itertools.product(found.items(), enumerate(names))
    ]
    with warehouse.transaction() as db:
        db.execute("delete from out_typical_days")
        insert(db, "out_typical_days", pa.Table.from_pylist(rows))
        finish(db, STAGE, "typical days", inputs)


def stored_typical_days(db: Connection, site: Site) -> dict[str, TypicalDays]:
    """As the last run left them, by member. `TypicalDays.between` gives the profile of any dates."""
    numbers = {name: number for number, name in enumerate(set_names(site.latitude))}
    query = "select member, season, day_type, demand_kw, medoid_day, days from out_typical_days"
    rows = sorted(db.execute(query).fetchall(), key=lambda row: (row[0], numbers[row[1:3]]))
    found = {}
    for member, sets in itertools.groupby(rows, key=lambda row: row[0]):
        *_, profiles, medoid_days, sizes = zip(*sets, strict=True)
        found[member] = TypicalDays(np.array(profiles), medoid_days, sizes)
    return found


def _known(site: Site, members: Sequence[str], moment: datetime) -> dict[str, object]:
    today = pd.Timestamp(moment).tz_convert(site.timezone).date()
    return {"members": list(members), "moment": moment, "today": today}
