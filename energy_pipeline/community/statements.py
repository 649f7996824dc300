"""A member's monthly statement: as it was closed, or provisional from the current data."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from datetime import date, datetime
from decimal import Decimal
from itertools import groupby
from operator import itemgetter
from typing import Any, Self
from zoneinfo import ZoneInfo

import pandas as pd

from energy_pipeline.community.causes import Cause
from energy_pipeline.community.edit_findings import EDITED_MONTHS
from energy_pipeline.community.lines import (
    FLOWS,
    Entry,
    MeterLine,
    StatementLine,
    cents,
    fitted,
    stored_lines,
    stored_meters,
)
from energy_pipeline.languages import translatable
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse.database import Connection, records, scalar

NO_KWH, NO_MONEY = Decimal("0.000"), Decimal("0.00")
TITLES = {
    "invoice": translatable("Invoice"),
    "credit_note": translatable("Credit note"),
    "correction": translatable("Correction"),
}
SHARED_FLOWS = ("received", "supplied")


@dataclass(frozen=True)
class IssuedDocument:
    number: str
    kind: str
    total: Decimal
    energy: Decimal  # this, the fees and the VAT make up the total
    fees: Decimal
    vat: Decimal

    @property
    def title(self) -> str:
        return TITLES[self.kind]


@dataclass(frozen=True)
class Figures:
    """A month's energy and money, or a correction to them. Amounts are None in a month that lacks a price.

    What the member pays is positive, and what they are paid negative.
    """

    month: date
    billed_in: date
    intervals: int = 0
    estimated_intervals: int = 0
    own_kwh: Decimal = NO_KWH
    received_kwh: Decimal = NO_KWH
    imported_kwh: Decimal = NO_KWH
    supplied_kwh: Decimal = NO_KWH
    exported_kwh: Decimal = NO_KWH
    received_amount: Decimal | None = NO_MONEY
    imported_amount: Decimal | None = NO_MONEY
    supplied_amount: Decimal | None = NO_MONEY
    exported_amount: Decimal | None = NO_MONEY
    total_amount: Decimal | None = NO_MONEY
    saving_amount: Decimal | None = NO_MONEY
    causes: tuple[Cause, ...] = ()  # of a correction
    lines: tuple[StatementLine, ...] = ()  # of a correction, those of the corrected month
    taken_back: tuple[StatementLine, ...] = ()  # of a correction: the community's lines until then, negated

    @classmethod
    def of(cls, row: dict[str, Any]) -> Self:
        return cls(**{field.name: row[field.name] for field in fields(cls)})

    @property
    def demand_kwh(self) -> Decimal:
        return self.own_kwh + self.received_kwh + self.imported_kwh

    @property
    def generation_kwh(self) -> Decimal:
        return self.own_kwh + self.supplied_kwh + self.exported_kwh

    @property
    def community_amount(self) -> Decimal | None:
        """The part of the total that is settled with the community."""
        if self.received_amount is None or self.supplied_amount is None:
            return None
        return self.received_amount + self.supplied_amount

    @property
    def grid_amount(self) -> Decimal | None:
        """An estimate of what the member's own supplier bills."""
        if self.imported_amount is None or self.exported_amount is None:
            return None
        return self.imported_amount + self.exported_amount

    @property
    def community_lines(self) -> list[StatementLine]:
        return [line for line in self.lines if line.flow in SHARED_FLOWS]

    @property
    def grid_lines(self) -> list[StatementLine]:
        return [line for line in self.lines if line.flow not in SHARED_FLOWS]


@dataclass(frozen=True)
class Statement:
    site: str
    member: str
    currency: str | None
    figures: Figures
    closed_at: datetime | None = None  # in local time; None while the statement is provisional
    first_day: date | None = None  # None for a former member, who has only corrections
    last_day: date | None = None
    estimated_days: tuple[date, ...] = ()
    corrections: tuple[Figures, ...] = ()  # of earlier months, billed with this one
    later_corrections: tuple[Figures, ...] = ()  # of this month, billed with later ones
    meters: tuple[MeterLine, ...] = ()
    vat_rate: Decimal | None = None  # None unless the month is invoiced
    invoices: tuple[IssuedDocument, ...] = ()  # issued with its closing

    @property
    def month(self) -> Month:
        return Month(self.figures.month.year, self.figures.month.month)

    @property
    def estimated_share(self) -> float:
        """Of the month's intervals, from 0 to 1."""
        return self.figures.estimated_intervals / max(self.figures.intervals, 1)

    @property
    def amount_due(self) -> Decimal | None:
        """The month's total, with the estimate for the grid, and the corrections that are billed with it."""
        if self.figures.total_amount is None:
            return None
        return sum((c.total_amount or NO_MONEY for c in self.corrections), self.figures.total_amount)

    @property
    def settled(self) -> Decimal | None:
        """What the member pays the community, with the corrections. Once invoiced, with fees and VAT too."""
        if self.invoices:
            return sum((document.total for document in self.invoices), NO_MONEY)
        if self.figures.community_amount is None:
            return None
        return sum((c.community_amount or NO_MONEY for c in self.corrections), self.figures.community_amount)

    @property
    def saving(self) -> Decimal | None:
        """An estimate, against the grid's prices. The VAT on shared energy is taken off, and fees are not."""
        saving, taken = self.figures.saving_amount, self.figures.received_amount
        return (
            saving - cents(taken * self.vat_rate)
            if saving is not None and taken and self.vat_rate
            else saving
        )

    @property
    def feeds_grid(self) -> bool:
        return any(meter.feeds_grid for meter in self.meters)

    @property
    def has_mean_prices(self) -> bool:
        entries = (self.figures, *self.corrections)
        return any(line.is_mean for entry in entries for line in (*entry.lines, *entry.taken_back))


# All statement rows: the closed ones, the provisional ones of open months, and the corrections not yet
# billed.
ENTRIES = """
    from closed_statements
    union all by name
    select *, month as billed_in from out_statements
    where month not in (select billed_in from closed_statements)
    union all by name
    from stg_corrections where {released}
"""
# What an edit of site.yaml does to a closed month is mostly a mistake, and is billed only with --force.
NOT_EDITED = f"month not in ({EDITED_MONTHS})"


# The causes of those corrections, a member's own first.
CAUSES = """
    from (
        from closed_causes
        union all by name
        select causes.*, billed_in from out_correction_causes as causes
        join stg_corrections using (member, month)
    )
    where {wanted}
    order by setting nulls last, series nulls last, days, cause, note
"""


def statements(db: Connection, month: Month | None = None, *, for_members: bool = False) -> list[Statement]:
    """A month's statements or, without one, those of all months: the closed ones, or else provisional ones.

    They are sorted by member, and then the latest first. Those `for_members` lack the corrections of a closed
    month that an edit of site.yaml has reached, until they are billed.
    """
    entries = ENTRIES.format(released=NOT_EDITED if for_members else "true")
    wanted = "true"
    if month:  # a correction's lines need all that was billed for its month before
        day = f"date '{month.first_day}'"
        wanted = f"month = {day} or month in (select month from ({entries}) where billed_in = {day})"
    lines, meters, issued = stored_lines(db, wanted), stored_meters(db, wanted), _issued(db, month)
    causes = defaultdict(list)
    for row in records(db, CAUSES.format(wanted=wanted)):
        causes[row["member"], row["month"], row["billed_in"]].append(Cause.of(row))
    query = f"""
        select entries.*, name as site, zone, site_settings.currency as currency_now
        from ({entries}) as entries, site_settings where {wanted} order by member, month, billed_in
    """
    found = []
    for member, rows in groupby(records(db, query), itemgetter("member")):
        by_month, billed_in = defaultdict(list), set()
        for row in _with_lines(rows, lines):
            row["meters"] = tuple(meters.get((member, row["month"], row["billed_in"]), ()))
            row["causes"] = tuple(causes.get((member, row["month"], row["billed_in"]), ()))
            billed_in.add(row["billed_in"])
            for day in {row["month"], row["billed_in"]}:
                by_month[day].append(row)
        days = billed_in & {month.first_day} if month else billed_in
        found += [_assemble(day, by_month[day], issued[member, day]) for day in sorted(days, reverse=True)]
    return found


def _issued(db: Connection, month: Month | None) -> defaultdict[tuple[str, date], list[IssuedDocument]]:
    query = """
        select member, month, number, kind, total_amount, net_amount - fees_amount, fees_amount, vat_amount
        from out_invoices
        where month = coalesce(?, month) and month in (select billed_in from closed_statements)
        order by number
    """
    found = defaultdict(list)
    for member, day, *document in db.execute(query, [month and month.first_day]).fetchall():
        found[member, day].append(IssuedDocument(*document))
    return found


def _with_lines(
    rows: Iterable[dict[str, Any]], lines: dict[Entry, list[StatementLine]]
) -> Iterator[dict[str, Any]]:
    """One member's entries, in order. The lines of each add up to all that stands billed for its month."""
    columns = [f"{flow}_{unit}" for flow in FLOWS for unit in ("kwh", "amount")]
    for _, entries in groupby(rows, itemgetter("month")):
        totals: dict[str, Any] = dict.fromkeys(columns, 0)
        before: tuple[StatementLine, ...] = ()
        for row in entries:
            totals = {c: None if None in (totals[c], row[c]) else totals[c] + row[c] for c in columns}
            now = fitted(lines.get((row["member"], row["month"], row["billed_in"]), []), totals)
            same = {*before} & {*now}
            taken_back = tuple(
                replace(line, kwh=-line.kwh, amount=line.amount and -line.amount)
                for line in before
                if line.flow in SHARED_FLOWS and line not in same
            )
            yield row | {"lines": tuple(line for line in now if line not in same), "taken_back": taken_back}
            before = now


def _assemble(month: date, rows: list[dict[str, Any]], issued: list[IssuedDocument]) -> Statement:
    billed = [row for row in rows if row["billed_in"] == month]
    own = next((row for row in billed if row["month"] == month), {})
    closed = next((row for row in billed if row["closed_at"]), None)
    return Statement(
        site=rows[0]["site"],
        member=rows[0]["member"],
        currency=closed["currency"] if closed else rows[0]["currency_now"],
        figures=Figures.of(own) if own else Figures(month, month),
        closed_at=closed["closed_at"].astimezone(ZoneInfo(closed["zone"])) if closed else None,
        first_day=own.get("first_day"),
        last_day=own.get("last_day"),
        estimated_days=tuple(own.get("estimated_days", ())),
        corrections=tuple(Figures.of(row) for row in billed if row is not own),
        later_corrections=tuple(Figures.of(row) for row in rows if row["billed_in"] != month),
        meters=own.get("meters", ()),
        vat_rate=own.get("vat_rate"),
        invoices=tuple(issued),
    )


def is_closed(db: Connection, month: Month) -> bool:
    return scalar(db, "select count(*) > 0 from closed_statements where billed_in = ?", [month.first_day])


def statement_intervals(db: Connection, member: str, month: Month) -> pd.DataFrame:
    """A statement's energy and prices by interval, in local time. For a closed month, as they were billed."""
    source = "closed_intervals" if is_closed(db, month) else "stg_priced_sharing"
    query = (
        f"select * exclude (member, month) from {source} where member = ? and month = ? order by starts_at"
    )
    rows = db.execute(query, [member, month.first_day]).df()
    if rows["sell_price"].isna().all():
        del rows["sell_price"]
    return rows.assign(
        starts_at=rows["starts_at"].dt.tz_convert(scalar(db, "select zone from site_settings"))
    )
