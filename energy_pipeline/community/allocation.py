"""What stands against billing the grid operator's allocation: values that are provisional, or missing."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from energy_pipeline.community.wording import days_text, listed
from energy_pipeline.site.settings import Site
from energy_pipeline.text_tables import aligned
from energy_pipeline.warehouse.changes import readings_filter
from energy_pipeline.warehouse.database import Connection

TOLERANCE = 0.001  # of the energy that was shared, for the rounding of each value

# A provisional value counts until a better one has come for its time, or the operator has corrected it.
PROVISIONAL = """
    with given as (
        from raw_readings where quantity = 'allocated' and left_out is null and {within}
    ),

    counting as (
        select series, epoch(starts_at)::bigint as opens, epoch(ends_at)::bigint as closes from given
        anti join (from given where note is distinct from 'provisional') using (series, starts_at)
        where note = 'provisional'
    )

    from (
        select distinct series,
            to_timestamp(unnest(range((opens - {origin}) // {step} * {step} + {origin}, closes, {step})))
                as starts_at
        from counting
    )
    anti join (
        from core_readings where quantity = 'allocated' and corrected_value is not null and {within}
    ) using (series, starts_at)
"""
DAYS_BY_METER = """
    select series, list(distinct day order by day)
    from (from core_billed_meters where month = $month and sharing = 'allocated')
    join (from community_intervals where month = $month) on starts_at between first_at and last_at
    {join} using (series, starts_at)
    group by series order by series
"""
COMPARED = """
    select member, received_kwh, computed_received_kwh, supplied_kwh, computed_supplied_kwh
    from (
        select member, exact_sum(columns('.*(received|supplied)_kwh')) as '\\0' from out_sharing
        where month = ? and computed_received_kwh is not null group by member
    )
    order by member
"""


@dataclass(frozen=True)
class AllocationReview:
    obstacles: list[str]
    refusals: list[str]
    notes: list[str]
    comparison: list[str]  # the lines of a table


def provisional_intervals(site: Site, month: date) -> str:
    """SQL for the `series` and `starts_at` of the month's allocations that are still to change."""
    within = readings_filter(month, site.timezone)
    return PROVISIONAL.format(within=within, origin=site.grid.origin, step=site.grid.seconds)


def review_allocation(db: Connection, site: Site, month: date) -> AllocationReview:
    if not (rows := db.execute(COMPARED, [month]).fetchall()):
        return AllocationReview([], [], [], [])
    provisional = _meters(db, month, f"semi join ({provisional_intervals(site, month)})")
    missing = _meters(db, month, "anti join (from core_allocations where month = $month)")
    obstacles = [
        f"The grid operator's allocation is still provisional (L3) for {provisional}. Fetch the report again "
        "when it is final, and run. If it never will be, give the kwh in a corrections file, with the "
        "quantity  allocated"
    ]
    refusals = [
        f"The grid operator's allocation is missing for {missing}, so nothing would be billed there. Fetch "
        "the report again, see that a value under  readings:  reads it with  quantity: allocated  and run."
    ]
    header = ("member", "received kWh", "by our rule", "supplied kWh", "by our rule")
    table = aligned([header, *((name, *(f"{kwh:.3f}" for kwh in own)) for name, *own in rows)], "<>>>>")
    return AllocationReview(obstacles * bool(provisional), refusals * bool(missing), [*_balance(rows)], table)


def _meters(db: Connection, month: date, join: str) -> str:
    found = db.execute(DAYS_BY_METER.format(join=join), {"month": month}).fetchall()
    return listed([f'"{name}" on {days_text(days)}' for name, days in found], "; ")


def _balance(rows: list[tuple]) -> Iterator[str]:
    received, supplied = sum(row[1] for row in rows), sum(row[3] for row in rows)
    if abs(received - supplied) > TOLERANCE * max(received, supplied) + 0.01:
        yield (
            f"By the allocation, members took {received:,.3f} kWh and supplied {supplied:,.3f} kWh. The "
            "community bears the difference. Is a meter of the report in no membership?"
        )
