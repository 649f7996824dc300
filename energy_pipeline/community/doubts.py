"""Where a month's bills do not rest on readings: estimates, unbilled meters, zeros and wrong units."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import pyarrow as pa

from energy_pipeline.community import books
from energy_pipeline.community.statements import Statement
from energy_pipeline.community.wording import days_text, listed, money
from energy_pipeline.durations import SECOND_US
from energy_pipeline.quality.operator_periods import read_corrections
from energy_pipeline.quality.zeros.stage import ZEROS_TO_BILL
from energy_pipeline.site.clock import Month
from energy_pipeline.site.community import Term
from energy_pipeline.site.settings import Site
from energy_pipeline.site.units import POWERS
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import local_time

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
ZEROS = f"""
    with hit as (
        select distinct member, series, month, sign, starts_at, ends_at, expected_kwh
        from ({ZEROS_TO_BILL}) join core_billed_meters using (series, month)
        where starts_at <= last_at and ends_at > first_at
            and (month = $month or (month < $month and month in (select month from closed_statements)))
    )
    select member, series, min(starts_at), max(ends_at), sum(expected_kwh),
        sum(expected_kwh * if(sign = 1, buying, selling))::decimal(18, 2), month != $month
    from hit join (
        select month, avg(coalesce(import_price, community_price)) as buying,
            avg(coalesce(export_price, sell_price, community_price)) as selling
        from community_intervals group by month
    ) using (month)
    group by member, series, month order by member, series, month
"""
# A leap by a factor near 1000 in this month, or in readings that correct a closed one.
LEAPS = """
    select distinct member, series, jump_at, jump > 1
    from core_coverage join core_billed_meters using (series)
    where jump_at between first_at - interval 1 day and last_at and (
        month = $month
        or (series, month) in (select (series, month) from out_correction_causes where cause like '%reading')
    )
    order by all
"""
BILLED = "select series, first_at, last_at from core_billed_meters where month = ?"


@dataclass(frozen=True)
class Doubt:
    text: str
    refuses: bool  # or else the operator is only told


def doubts(
    db: Connection, site: Site, terms: list[Term], month: Month, statements: Mapping[str, Statement]
) -> list[Doubt]:
    rows = books.terms_in(db, site, terms, month.first_day)
    return [
        *_missing(db, site, rows, month, statements),
        *_zeros(db, site, month, statements),
        *_leaps(db, site, month, statements),
        *_idle_corrections(db, site, month),
    ]


def _missing(
    db: Connection, site: Site, terms: list[dict], month: Month, statements: Mapping[str, Statement]
) -> Iterator[Doubt]:
    if not terms:
        return
    db.register("terms", pa.Table.from_pylist(terms).select(["member", "series", "first_day", "last_day"]))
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
            else f"has no readings before {local_time(first_at, site.timezone)}, "
            f"{unbilled / intervals:.0%} of its month"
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
    currency = site.currency
    for member, name, start, end, kwh, worth, is_closed in db.execute(
        ZEROS, {"month": month.first_day}
    ).fetchall():
        stake = (
            "These zeros would correct a closed month"
            if is_closed
            else f"The statement comes to {_total(statements.get(member))}"
        )
        yield Doubt(
            f'{member}: the meter "{name}" reads zero between {local_time(start, site.timezone)} '
            f"and {local_time(end, site.timezone)}, "
            f"where about {kwh:,.0f} kWh are usual, worth {money(worth, currency)}. {stake}. Fetch that time "
            "again, or give the true kwh in a corrections file, or 0 if the zero is true, and run.",
            True,
        )


def _leaps(db: Connection, site: Site, month: Month, statements: Mapping[str, Statement]) -> Iterator[Doubt]:
    for member, name, at, rises in db.execute(LEAPS, {"month": month.first_day}).fetchall():
        yield Doubt(
            f'{member}: from about {local_time(at, site.timezone)[:10]} the values of "{name}" '
            f"{'rise' if rises else 'fall'} by a factor near 1000, as with a wrong unit. The statement comes "
            f"to {_total(statements.get(member))}. Fetch that time again, or give the true kwh in a "
            "corrections file, and run.",
            True,
        )


def _idle_corrections(db: Connection, site: Site, month: Month) -> Iterator[Doubt]:
    """The month's lines of the corrections files that name no meter which is billed at their time."""
    billed = db.execute(BILLED, [month.first_day]).fetchall()
    for line in read_corrections(site):
        start, end = (datetime.fromtimestamp(time / SECOND_US, UTC) for time in (line.start, line.end))
        is_due = start < month.end(site.timezone) and end > month.start(site.timezone)
        if is_due and line.quantity in ("", *POWERS):
            own = [(first, last) for name, first, last in billed if line.names(name)]
            if not any(start <= last and end > first for first, last in own):
                yield Doubt(
                    f'The correction of "{line.series}" from {local_time(start, site.timezone)} '
                    "changes no bill: no member has a meter of that name at that time.",
                    False,
                )


def _total(statement: Statement | None) -> str:
    if statement is None:
        return "nothing"
    return f"{money(statement.figures.community_amount, statement.currency)} with the community"
