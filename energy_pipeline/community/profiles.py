"""Each member's typical days of demand, from the last year of the readings known at a time."""

import itertools
from collections.abc import Sequence
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from energy_pipeline.community.medoids import medoid_rows, stored_distances
from energy_pipeline.community.tables import community_of
from energy_pipeline.forecasting.typical_days import (
    HOLIDAYS,
    SETS,
    TypicalDays,
    complete_days,
    set_names,
    sets_of,
    source_sets,
)
from energy_pipeline.hashing import digest
from energy_pipeline.progress import Progress
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import month_digests, reading_days, readings_filter
from energy_pipeline.warehouse.database import Connection, Warehouse, insert
from energy_pipeline.warehouse.records import finish, finished_parts

STAGE = "typical days"
SPAN = timedelta(weeks=53)  # habits change, and finding a medoid is quadratic in the number of days

# The days of the last $span, ending yesterday or at the last reading if that is earlier.
DAYS = """
    select distinct day from community_intervals where day < $today and month >= $first_month
    qualify day > max(day) over () - $span order by day
"""
# A member's demand, in the intervals of $days for which each of their demand meters has a value.
DEMAND = """
    with meters as (
        select *, count(*) over (partition by member, first_day) as meters
        from stg_member_meters where sign = 1 and member in (select unnest($members))
    )
    select member, starts_at, exact_sum(greatest(value, 0)) as kw
    from (from readings_known_at($moment) where quantity = 'power' and ({months}))
    join (from community_intervals where day in (select unnest($days))) using (starts_at)
    join meters using (series)
    where day between first_day and last_day
    group by member, starts_at, meters
    having count(value) = meters
"""
METERS = """
    select day, sum(hash(hash(member, series)))
    from stg_member_meters, unnest(?::date[]) as days (day)
    where sign = 1 and day between first_day and last_day group by day
"""


def typical_days_at(warehouse: Warehouse, site: Site, member: str, moment: datetime) -> TypicalDays | None:
    """A member's typical days from the readings known at `moment`. None without a complete day of demand."""
    with warehouse.reading() as db:
        demand = _demand(db, site, [member], _days(db, site, moment), moment)
    days = complete_days(demand.set_index("starts_at")["kw"], site.grid) if len(demand) else demand
    return TypicalDays.of(days, site.country) if len(days) else None


def update_typical_days(warehouse: Warehouse, site: Site, moment: datetime) -> int:
    """Recompute the medoids of the day sets whose readings changed, and return the number of such sets."""
    members = sorted(community_of(site).members)
    with warehouse.lock("typical-days"):
        with warehouse.transaction() as db:
            sets, done = _sets(db, site, moment), finished_parts(db, STAGE)
        due = [number for number, (_, inputs) in enumerate(sets) if done.get(str(number)) != inputs]
        progress = Progress("Sets of typical days", len(due))
        for number in progress.counting(due):
            days, inputs = sets[number]
            with warehouse.reading() as db:
                demand, known = _demand(db, site, members, days, moment), stored_distances(db, number)
            medoids = medoid_rows(demand, site.grid, members, number, known)
            with warehouse.transaction() as db:
                db.execute("delete from core_medoids where day_set = ?", [number])
                insert(db, "core_medoids", medoids)
                finish(db, STAGE, str(number), inputs)
        if done.get("") != (inputs := digest(sets, set_names(site.latitude))):
            with warehouse.transaction() as db:
                _fill_every_set(db, site)
                finish(db, STAGE, "", inputs)
    return len(due)


def stored_typical_days(db: Connection) -> dict[str, TypicalDays]:
    """The typical days that the last run stored, by member. `TypicalDays.between` gives a dated profile."""
    rows = db.execute("from out_typical_days order by member, day_set").fetchnumpy()
    return {
        rows["member"][own.start]: TypicalDays(
            np.stack(list(rows["demand_kw"][own])),
            tuple(rows["medoid_day"][own].astype("datetime64[D]").tolist()),
            tuple(rows["days"][own].tolist()),
        )
        for own in (slice(first, first + SETS) for first in range(0, len(rows["member"]), SETS))
    }


def _days(db: Connection, site: Site, moment: datetime) -> list[date]:
    today = pd.Timestamp(moment).tz_convert(site.timezone).date()
    last_month = min(today, max(month_digests(db, "community_intervals"), default=today))
    values = {
        "today": today,
        "span": SPAN,
        "first_month": (last_month - SPAN - timedelta(days=1)).replace(day=1),
    }
    return [day for (day,) in db.execute(DAYS, values).fetchall()]


def _sets(db: Connection, site: Site, moment: datetime) -> list[tuple[list[date], str]]:
    """For each day set: its days, and a hash of their meters and of the readings known at `moment`."""
    days = _days(db, site, moment)
    meters = dict(db.execute(METERS, [days]).fetchall())
    readings = reading_days(db, site.timezone, days[0], days[-1]) if days else {}
    known = {
        day: (found.digest, min(found.settled_at, moment).timestamp()) for day, found in readings.items()
    }
    numbers = sets_of(days, site.country)
    sets = [list(itertools.compress(days, numbers == number)) for number in range(SETS)]
    return [(own, digest(site.grid, [(day, meters.get(day), known.get(day)) for day in own])) for own in sets]


def _demand(
    db: Connection, site: Site, members: Sequence[str], days: Sequence[date], moment: datetime
) -> pd.DataFrame:
    months = sorted({day.replace(day=1) for day in days})
    condition = " or ".join(f"({readings_filter(month, site.timezone)})" for month in months) or "false"
    values = {"members": list(members), "days": list(days), "moment": moment}
    return db.execute(DEMAND.format(months=condition), values).df()


def _fill_every_set(db: Connection, site: Site) -> None:
    """Write out_typical_days. A set without days takes the medoid of the nearest set that has some."""
    filled = db.execute(
        "select member, list(day_set order by day_set), arg_max(day_set, last_day) filter (day_set != ?) "
        "from core_medoids group by member",
        [HOLIDAYS],
    ).fetchall()
    names = set_names(site.latitude)
    rows = [
        (member, number, lender, *names[number])
        for member, sets, latest in filled
        for number, lender in enumerate(source_sets(sets, latest or 0))
    ]
    db.execute("delete from out_typical_days")
    db.register("lent", pd.DataFrame(rows, columns=["member", "day_set", "lender", "season", "day_type"]))
    db.execute("""
        insert into out_typical_days by name
        select lent.* exclude (lender), if(lender = lent.day_set, days, 0) as days, medoid_day, demand_kw
        from lent join core_medoids as found on found.member = lent.member::varchar and found.day_set = lender
    """)
    db.unregister("lent")
