"""A statement's lines and meters, so that each amount can be checked as a quantity times a price."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from energy_pipeline.languages import Language, translatable
from energy_pipeline.warehouse.database import Connection, records

CENT = Decimal("0.01")
# Each flow, with its label and the sign of its amounts.
FLOWS = {
    "received": (translatable("From the community"), 1),
    "supplied": (translatable("To the community"), -1),
    "imported": (translatable("From the grid"), 1),
    "exported": (translatable("To the grid"), -1),
}
Entry = tuple[str, date, date]  # a statement or correction: its member, month and billed_in

# The rows of what was closed, of open months, and of the corrections that are still to be billed.
ROWS = """
    from (
        from {closed}
        union all by name
        select *, month as billed_in from {current}
        where month not in (select billed_in from closed_statements)
        union all by name
        select current.*, billed_in from {current} as current join stg_corrections using (member, month)
    )
    where {wanted} order by {order}
"""


@dataclass(frozen=True)
class StatementLine:
    flow: str
    kwh: Decimal
    price: Decimal | None  # None where the month lacks it
    amount: Decimal | None  # what the member pays is positive
    is_mean: bool = False  # whether the price is the mean of many

    @property
    def label(self) -> str:
        return FLOWS[self.flow][0]


@dataclass(frozen=True)
class MeterLine:
    series: str
    first_day: date
    last_day: date
    sharing: str
    key: float | None  # None under a rule that has no keys
    drawn_kwh: Decimal
    fed_kwh: Decimal
    feeds_grid: bool  # it is a grid meter that fed in, and so shows neither all use nor all generation
    estimated: bool

    def key_in(self, _: Language) -> str:
        if self.key is None:
            return _("allocated") if self.sharing == "allocated" else _("by need")
        return _.percent(Decimal(str(self.key)))


def cents(amount: Decimal) -> Decimal:
    """Halves go away from zero, as in commerce."""
    return amount.quantize(CENT, ROUND_HALF_UP) + 0


def mean_line(flow: str, kwh: Decimal, amount: Decimal | None) -> StatementLine:
    """Its price has as few decimals as give the amount, and at least four."""
    if amount is None or not kwh:
        return StatementLine(flow, kwh, None, amount)
    unsigned = amount * FLOWS[flow][1]
    prices = [round(unsigned / kwh, places) for places in range(4, 13)]
    return StatementLine(flow, kwh, next(p for p in prices if cents(p * kwh) == unsigned), amount, True)


def line_of(row: dict[str, Any]) -> StatementLine:
    """From a row of out_statement_lines or closed_lines."""
    flow, amount = row["flow"], row["amount"] and row["amount"] * FLOWS[row["flow"]][1]
    if row["price"] is None:
        return mean_line(flow, row["kwh"], amount)
    return StatementLine(flow, row["kwh"], row["price"].normalize(), amount)


def meter_of(row: dict[str, Any]) -> MeterLine:
    return MeterLine(**{field.name: row[field.name] for field in fields(MeterLine)})


def stored_lines(db: Connection, wanted: str) -> dict[Entry, list[StatementLine]]:
    """`wanted` is a condition in SQL."""
    tables = {"closed": "closed_lines", "current": "out_statement_lines"}
    found = defaultdict(list)
    for row in records(db, ROWS.format(**tables, wanted=f"({wanted}) and flow != 'own'", order="price")):
        found[row["member"], row["month"], row["billed_in"]].append(line_of(row))
    return found


def stored_meters(db: Connection, wanted: str) -> dict[Entry, list[MeterLine]]:
    tables = {"closed": "closed_meter_months", "current": "out_meter_months"}
    found = defaultdict(list)
    for row in records(db, ROWS.format(**tables, wanted=wanted, order="series, first_day")):
        found[row["member"], row["month"], row["billed_in"]].append(meter_of(row))
    return found


def fitted(lines: list[StatementLine], totals: dict[str, Any]) -> tuple[StatementLine, ...]:
    """The lines that add up to `totals`, a row of a statement. A cent of its rounding goes to the largest.

    A month that an earlier release closed has no lines, and gets one at the mean price for each flow.
    """
    found: list[StatementLine] = []
    for flow in FLOWS:
        kwh, amount = totals[f"{flow}_kwh"], totals[f"{flow}_amount"]
        own = [line for line in lines if line.flow == flow]
        if not own or amount is None or any(line.is_mean or line.amount is None for line in own):
            own = [mean_line(flow, kwh, amount)]
        elif rest := amount - sum(line.amount or 0 for line in own):
            largest = own.index(max(own, key=lambda line: line.kwh))
            own[largest] = replace(own[largest], amount=own[largest].amount + rest)
        found += [line for line in own if line.kwh or line.amount]
    return tuple(found)
