"""Where a month's bills do not rest on readings: estimates, meters that are not billed, and suspect zeros."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import pyarrow as pa

from energy_pipeline.community import books
from energy_pipeline.community.statements import Statement
from energy_pipeline.community.wording import days_text, listed, money
from energy_pipeline.site.clock import Month
from energy_pipeline.site.community import Term
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

MOSTLY = 0.5  # of a member's or a meter's intervals

# One row per member's meter whose readings begin after its membership, within the month's calendar.
UNBILLED = """
    with days as (select day, starts_at from community_intervals where month = $month)
    select member, series, any_value(first_at), count(*),
        count(*) filter (coalesce(starts_at < first_at, true)) as n
    from (from terms left join community_meters using (series) where coalesce(first_at > $start, true))
    join days on day between first_day and last_day
    group by member, series having n > 0 order by member, series
"""
ZEROS = """
    with hit as (
        select distinct member, series, sign, starts_at, ends_at, expected_kwh
        from core_suspect_zeros join core_billed_meters using (series, month)
        where month = $month and starts_at <= last_at and ends_at > first_at
    )
    select member, series, min(starts_at), max(ends_at), sum(expected_kwh),
        sum(expected_kwh * if(sign = 1, buying, selling))::decimal(18, 2)
    from hit, (
        select avg(import_price) as buying, avg(export_price) as selling
        from community_intervals where month = $month
    )
    group by member, series order by member, series
"""


@dataclass(frozen=True)
class Doubt:
    text: str
    refuses: bool  # or else the operator is only told


def doubts(
    db: Connection, site: Site, terms: list[Term], month: Month, statements: Mapping[str, Statement]
) -> list[Doubt]:
    rows = books.terms_in(site, terms, month.first_day)
    return [*_missing(db, site, rows, month, statements), *_zeros(db, site, month, statements)]


def _missing(
    db: Connection, site: Site, terms: list[dict], month: Month, statements: Mapping[str, Statement]
) -> Iterator[Doubt]:
    if not terms:
        return
    db.register("terms", pa.Table.from_pylist(terms).drop_columns("kind"))
    found = db.execute(UNBILLED, {"month": month.first_day, "start": month.start(site.timezone)}).fetchall()
    db.unregister("terms")
    meters = defaultdict(set)
    for term in terms:
        meters[term["member"]].add(term["series"])
    for member, name, first_at, intervals, unbilled in found:
        own = statements.get(member)
        # With one meter, the estimates are its own, and count towards what it lacks.
        lacking = unbilled + (own.figures.estimated_intervals if own and len(meters[member]) == 1 else 0)
        fault = (
            f"has no readings in {month}"
            if unbilled == intervals
            else f"has no readings before {_local(first_at, site)}, {unbilled / intervals:.0%} of its month"
        )
        yield Doubt(
            f'{member}: the meter "{name}" {fault}. That time is not billed, and the statement comes to '
            f"{_total(own)}. Add the readings and run, or start that meter's membership later with  from:",
            lacking > MOSTLY * intervals,
        )
    partly = []
    for member, own in statements.items():
        days = days_text(own.estimated_days)
        if own.estimated_share > MOSTLY:
            yield Doubt(
                f"{member}: {own.estimated_share:.0%} of {month} is estimated, on {days}, "
                f"and the statement comes to {_total(own)}. Add the readings and run, give the kwh in a "
                "corrections file or, if the meter was taken out, end the membership with  to:",
                True,
            )
        elif own.estimated_share:
            partly.append(f"{member} ({days})")
    if partly:
        yield Doubt(
            f"Partly estimated: {listed(partly)}. Later readings will be billed as corrections.", False
        )


def _zeros(db: Connection, site: Site, month: Month, statements: Mapping[str, Statement]) -> Iterator[Doubt]:
    for member, name, start, end, kwh, worth in db.execute(ZEROS, {"month": month.first_day}).fetchall():
        own = statements[member]
        yield Doubt(
            f'{member}: the meter "{name}" reads zero between {_local(start, site)} and {_local(end, site)}, '
            f"where about {kwh:,.0f} kWh are usual, worth {money(worth, own.currency)}. The statement comes "
            f"to {_total(own)}. Give the true kwh in a corrections file, or 0 if the zero is true, and run.",
            True,
        )


def _total(statement: Statement | None) -> str:
    return money(statement.figures.total_amount, statement.currency) if statement else "nothing"


def _local(time: datetime, site: Site) -> str:
    return f"{time.astimezone(ZoneInfo(site.timezone)):%Y-%m-%d %H:%M}"
