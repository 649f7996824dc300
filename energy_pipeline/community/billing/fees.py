"""The fees that a member owes. One that was invoiced keeps its price, and follows the membership's days."""

import calendar
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal

from energy_pipeline.community.billing.charges import Charges, Key, Lines
from energy_pipeline.community.billing.document import Line
from energy_pipeline.community.books import last_day_of
from energy_pipeline.community.lines import cents
from energy_pipeline.site.billing import Billing, Fee

Span = tuple[date, date]  # both days are included
ITEM = "fee"


def within(spans: Sequence[Span], first: date, last: date) -> list[Span]:
    return [(max(a, first), min(b, last)) for a, b in spans if max(a, first) <= min(b, last)]


def fees_owed(
    billing: Billing, member: str, held: Sequence[Span], standing: Charges, new_months: Sequence[date]
) -> dict[Key, Lines]:
    """`held` are the member's days, and `new_months` those that they are invoiced for the first time."""
    owed = {
        key: tuple(filter(None, (_for_days(line, held) for line in charge.lines)))
        for key, charge in standing.items()
        if key.item.startswith(ITEM)
    }
    fees = [fee for fee in billing.fees if fee.is_for(member)]
    for month in sorted(new_months):
        new: defaultdict[Key, list[Line]] = defaultdict(list)
        for fee, key, line in _due(billing, fees, held, month):
            if not owed.get(key) and not _is_renamed(billing, fee, key, standing):
                new[key].append(line)
        owed |= {key: tuple(lines) for key, lines in new.items()}
    return owed


def _key(fee: Fee, month: date) -> Key:
    periods = {"month": month, "year": month.replace(month=1)}
    return Key(f"{ITEM} {fee.per} {fee.text}", periods.get(fee.per, date.min))


def _due(
    billing: Billing, fees: list[Fee], held: Sequence[Span], month: date
) -> Iterator[tuple[Fee, Key, Line]]:
    """A yearly fee falls due in the first month in which it holds, for the rest of that year."""
    last = last_day_of(month)
    begun = {_key(fee, month) for fee in fees if within(held, *_window(fee, month, last))}
    for fee in (fee for fee in fees if _key(fee, month) in begun):
        window = _window(fee, month, date(month.year, 12, 31) if fee.per == "year" else last)
        if fee.per == "joining" and not window[0] <= min(held)[0] <= window[1]:
            continue
        offered = Line(
            item="fee",
            first_day=window[0],
            last_day=window[1],
            quantity=Decimal(1),
            price=fee.amount,
            amount=cents(fee.amount),
            vat=billing.vat_on(month) if fee.vat is None else fee.vat,
            text=fee.text,
            per=fee.per,
            of_days={"month": last.day, "year": 365 + calendar.isleap(month.year)}.get(fee.per),
            window=window,
        )
        if line := _for_days(offered, held):
            yield fee, _key(fee, month), line


def _window(fee: Fee, first: date, last: date) -> Span:
    return max(first, fee.first_day), min(last, fee.last_day)


def _for_days(line: Line, held: Sequence[Span]) -> Line | None:
    """The fee for the days of its window on which they are a member."""
    assert line.window and line.price is not None
    if not line.of_days:  # a one-off fee stands if the membership only moves
        return line if within(held, line.window[0], date.max) else None
    if not (spans := within(held, *line.window)):
        return None
    days = Decimal(sum((last - first).days + 1 for first, last in spans))
    ends = {"first_day": min(spans)[0], "last_day": max(spans)[1]}
    return line.model_copy(
        update=ends | {"quantity": days, "amount": cents(line.price * days / line.of_days)}
    )


def _is_renamed(billing: Billing, fee: Fee, key: Key, standing: Charges) -> bool:
    """Whether the same amount was invoiced for this period under a text that site.yaml no longer has."""
    texts = {each.text for each in billing.fees}
    return any(
        (line.per, line.price) == (fee.per, fee.amount)
        and line.text not in texts
        and fee.first_day <= line.last_day
        for other, charge in standing.items()
        if other.period == key.period
        for line in charge.lines
    )
