"""What the closed months stand billed with in the warehouse, corrections included."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from typing import Self

from energy_pipeline.community.causes import Cause
from energy_pipeline.community.lines import MeterLine, StatementLine, line_of, mean_line, meter_of
from energy_pipeline.community.statements import SHARED_FLOWS
from energy_pipeline.warehouse.database import Connection, records

MemberMonth = tuple[str, date]

MONTHS = "select month, count(vat_rate) > 0 from closed_statements where billed_in = month group by month"
LATEST = """
    from {table} semi join (
        select member, month, max(billed_in) as billed_in from closed_statements group by all
    ) using (member, month, billed_in)
    order by {order}
"""
# Of the months that were closed without `billing`: all that stands billed, and the part of it that has been
# billed as corrections since `billing` was set.
EARLIER = """
    with invoiced as (select month from closed_statements where vat_rate is not null)
    select member, month,
        sum(columns('(received|supplied)_(kwh|amount)')) as '\\0',
        sum(if(billed_in in (from invoiced), columns('(received|supplied)_(kwh|amount)'), 0)) as 'since_\\0'
    from closed_statements where month not in (from invoiced) and currency = ?
    group by member, month
"""


def _lists() -> defaultdict:
    return defaultdict(list)


@dataclass(frozen=True)
class ClosedEnergy:
    months: dict[date, bool]  # each closed month, and whether it was closed with `billing`
    # Of what was taken and supplied
    lines: defaultdict[MemberMonth, list[StatementLine]] = field(default_factory=_lists)
    # Corrections of the other months
    since_billing: defaultdict[MemberMonth, list[StatementLine]] = field(default_factory=_lists)
    meters: defaultdict[MemberMonth, list[MeterLine]] = field(default_factory=_lists)
    # With the month that billed each
    causes: defaultdict[MemberMonth, list[tuple[date, Cause]]] = field(default_factory=_lists)

    @classmethod
    def read(cls, db: Connection, currency: str | None) -> Self:
        found = cls(
            dict(db.execute(MONTHS).fetchall()),
        )
        for row in records(db, LATEST.format(table="closed_lines", order="flow, price")):
            if found.months[row["month"]] and row["flow"] in SHARED_FLOWS and (row["kwh"] or row["amount"]):
                found.lines[row["member"], row["month"]].append(line_of(row))
        for row in records(db, EARLIER, [currency]):
            for target, prefix in ((found.lines, ""), (found.since_billing, "since_")):
                own = (
                    mean_line(f, row[f"{prefix}{f}_kwh"], row[f"{prefix}{f}_amount"]) for f in SHARED_FLOWS
                )
                target[row["member"], row["month"]] = [line for line in own if line.amount]
        for row in records(db, LATEST.format(table="closed_meter_months", order="series, first_day")):
            found.meters[row["member"], row["month"]].append(meter_of(row))
        for row in records(
            db, "from closed_causes order by billed_in, setting nulls last, series nulls last, days"
        ):
            found.causes[row["member"], row["month"]].append((row["billed_in"], Cause.of(row)))
        return found

    @property
    def last_month(self) -> date:
        return max(self.months)
