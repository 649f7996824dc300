"""Decides whether the community's totals can be shown without revealing one member's figures."""

from collections.abc import Sequence

from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web.issues import Issue

# A member can subtract their own part from a total. At least three others must remain in it.
MIN_MEMBERS = 4


def totals_open(db: Connection, issues: Sequence[Issue], zone: str) -> bool:
    """Whether MIN_MEMBERS or more members with demand take part on every day of the latest issues."""
    if not issues:
        return False
    last_day = scalar(
        db,
        "select max(timezone(?, starts_at))::date from out_forecasts where issued_at in ?",
        [zone, [issue.issued_at for issue in issues]],
    )
    fewest = scalar(
        db,
        """
        with consumers as (
            from community_terms semi join (
                from out_member_months
                where demand_kwh > 0 and month = (select max(month) from out_member_months)
            ) using (member)
        )
        select min((select count(*) from consumers where day between first_day and last_day))
        from generate_series(?::date, ?::date, interval 1 day) as days(day)
        """,
        [min(issue.day(zone) for issue in issues), last_day],
    )
    return fewest >= MIN_MEMBERS
