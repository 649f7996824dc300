"""Builds each member's documents for the snapshot."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from energy_pipeline.community.profiles import stored_typical_days
from energy_pipeline.community.statements import Statement
from energy_pipeline.forecasting.typical_days import cells_of
from energy_pipeline.site.community import Community
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, records
from energy_pipeline.web.portal.documents import (
    Day,
    HeldMeter,
    Invoice,
    Member,
    MemberMonth,
    MemberStatement,
    Roster,
    StatementSummary,
)
from energy_pipeline.web.portal.member_costs import Costs
from energy_pipeline.web.portal.privacy import MIN_MEMBERS
from energy_pipeline.web.snapshot import Row, row

# A withheld figure is left out here, so that no page or route can show it by mistake.
# Members are counted by the day, so that a meter which changes hands does not count twice.
MONTHS = """
    with days as (
        select month, count(distinct member) as members
        from (
            select *, unnest(generate_series(first_day, last_day, interval 1 day)) as day
            from out_meter_months
        )
        where drawn_kwh > 0 group by month, day
    )
    select
        own.*,
        coalesce(fewest, 0) < ? as withheld,
        if(withheld, null, whole.self_consumption) as community_self_consumption,
        if(withheld, null, whole.self_sufficiency) as community_self_sufficiency
    from out_member_months as own left join out_community_months as whole using (month)
    left join (select month, min(members) as fewest from days group by month) using (month)
    order by month
"""
METERS = """
    select member, strftime(month, '%Y-%m') as month, series, kind, first_at, last_at
    from core_billed_meters order by month, series, first_at
"""


def member_documents(
    db: Connection,
    site: Site,
    community: Community,
    issue_days: Sequence[date],
    days: Sequence[Day],
    costs: Mapping[str, Costs],
    found_statements: Sequence[Statement],
    invoices: Sequence[Invoice],
) -> Iterator[Row]:
    members: defaultdict[str, Member] = defaultdict(Member)
    parts = dict(db.execute("select parent, list(series) from core_series group by parent").fetchall())
    for holder, meter in held_throughout(community, issue_days):
        members[holder].series += [meter, *parts.get(meter, [])]
    for found in records(db, MONTHS, [MIN_MEMBERS]):
        members[found["member"]].months.append(MemberMonth.model_validate(found))
    for found in records(db, METERS):
        members[found["member"]].meters.setdefault(found["month"], []).append(HeldMeter.model_validate(found))
    for name, own in costs.items():
        members[name].costs = own
    for invoice in invoices:
        members[invoice.member].invoices.append(invoice)
    starts = pd.DatetimeIndex([start for day in days for start in day.starts_at], tz="UTC")
    ends = np.cumsum([len(day.starts_at) for day in days])
    cells = cells_of(starts, site.grid, site.country)
    for name, typical in stored_typical_days(db).items() if days else ():
        if typical.profiles.shape[1] * site.step != timedelta(days=1):
            continue  # the step was changed, and the next full run makes them again
        profiles = np.split(typical.profiles[cells].round(4), ends[:-1])
        members[name].typical_kw = {day.day: kw.tolist() for day, kw in zip(days, profiles, strict=True)}
    for statement in found_statements:
        if statement.member in community.members:
            members[statement.member].statements.append(_summary(statement))
            yield row(MemberStatement(statement=statement), f"{statement.month}/{statement.member}")
    yield from (row(members[name], name) for name in community.members)
    yield row(
        Roster(members={name: next(reversed(members[name].months), None) for name in community.members})
    )


def held_throughout(community: Community, days: Sequence[date]) -> list[tuple[str, str]]:
    """The (member, meter) pairs that hold on all of `days`.

    A meter that changes hands between them is left out, as its forecast would show one member the other's
    use.
    """
    held = [
        dict.fromkeys(
            (term.member, meter)
            for term in community.terms
            if term.first_day <= day <= term.last_day
            for meter in term.series
        )
        for day in days
    ]
    return [pair for pair in held[0] if all(pair in then for then in held)]


def _summary(statement: Statement) -> StatementSummary:
    return StatementSummary(
        month=statement.month.first_day,
        closed=statement.closed_at is not None,
        currency=statement.currency,
        amount_due=statement.amount_due,
        saving=statement.saving,
        settled=statement.settled,
    )
