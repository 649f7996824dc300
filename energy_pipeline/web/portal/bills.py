"""Every member's months for the operator, and the intervals that a statement is the sum of."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from energy_pipeline.community.statements import NO_MONEY, Statement
from energy_pipeline.web.portal import month_files
from energy_pipeline.web.portal.documents import Invoice, MonthFiles
from energy_pipeline.web.snapshot import Row, row


class Bill(BaseModel):
    """A member's month, or the sum of all members'. Amounts are those between member and community."""

    member: str = ""
    month: str
    closed: bool
    amount: Decimal | None  # as it was billed, or else provisional; with the corrections billed with it
    corrected_by: Decimal  # what has changed in this month since, and is billed with a later one
    open_amount: Decimal | None  # None without invoices
    state: str = ""  # of its payment
    tone: str = ""


class Bills(BaseModel):
    """The latest month first."""

    months: list[Bill]
    bills: list[Bill]
    open: list[Invoice]


def bill_documents(statements: Sequence[Statement], invoices: Sequence[Invoice]) -> Iterator[Row]:
    issued = defaultdict(list)
    for invoice in invoices:
        issued[invoice.member, invoice.month].append(invoice)
    bills = [_bill(each, issued[each.member, each.figures.month]) for each in statements]
    bills.sort(key=lambda bill: bill.month, reverse=True)
    by_month = defaultdict(list)
    for bill in bills:
        by_month[bill.month].append(bill)
    still_open = [invoice for invoice in reversed(invoices) if invoice.open_amount]
    yield row(Bills(months=list(map(_total, by_month.values())), bills=bills, open=still_open))


def _bill(statement: Statement, invoices: Sequence[Invoice]) -> Bill:
    shown = max(invoices, key=lambda invoice: abs(invoice.open_amount), default=None)
    return Bill(
        member=statement.member,
        month=str(statement.month),
        closed=statement.closed_at is not None,
        amount=statement.settled,
        corrected_by=_sum(each.community_amount for each in statement.later_corrections),
        open_amount=_sum(invoice.open_amount for invoice in invoices) if invoices else None,
        state=shown.state if shown else "",
        tone=shown.tone if shown else "",
    )


def _total(bills: Sequence[Bill]) -> Bill:
    amounts, still_open = [bill.amount for bill in bills], [bill.open_amount for bill in bills]
    return Bill(
        month=bills[0].month,
        closed=all(bill.closed for bill in bills),
        amount=None if None in amounts else _sum(amounts),
        corrected_by=_sum(bill.corrected_by for bill in bills),
        open_amount=_sum(still_open) if set(still_open) != {None} else None,
    )


def _sum(amounts: Iterable[Decimal | None]) -> Decimal:
    return sum(filter(None, amounts), NO_MONEY)


def billed_intervals(home: Path, files: MonthFiles, statement: Statement, zone: str) -> pd.DataFrame | None:
    """With each flow's amount before rounding and VAT. What the member pays is positive."""
    names = [name for month, name in files.billed.items() if month == str(statement.month)]
    rows = month_files.read(home, "billed", names, {"member": [statement.member]})
    if rows is None or rows.empty:
        return None
    rows = rows.drop(columns="member").assign(sell_price=rows.sell_price.fillna(rows.community_price))
    return rows.assign(
        starts_at=rows.starts_at.dt.tz_convert(zone),
        received_amount=rows.received_kwh * rows.community_price,
        imported_amount=rows.imported_kwh * rows.import_price,
        supplied_amount=0 - rows.supplied_kwh * rows.sell_price,
        exported_amount=0 - rows.exported_kwh * rows.export_price,
    )
