"""Days, lists and amounts in a sentence."""

from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal
from itertools import groupby

from energy_pipeline.languages import SOURCE, Language

MAX_LISTED = 10


def days_text(days: Sequence[date]) -> str:
    """Like "3 to 5, 9 March", or "3 March to 9 May"."""
    if days and (last := max(days)) - (first := min(days)) == timedelta(len(set(days)) - 1):
        if first.year != last.year:
            return f"{first.day} {first:%B %Y} to {last.day} {last:%B %Y}"
        if first.month != last.month:
            return f"{first.day} {first:%B} to {last.day} {last:%B}"
    months = []
    for name, own in groupby(sorted(days), lambda day: f"{day:%B}"):
        numbers = {day.day for day in own}
        firsts = sorted(number for number in numbers if number - 1 not in numbers)
        lasts = sorted(number for number in numbers if number + 1 not in numbers)
        runs = (f"{a}" if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True))
        months.append(f"{', '.join(runs)} {name}")
    return " and ".join(months)


def days_in(language: Language, days: Sequence[date]) -> str:
    return days_text(days) if language.code == SOURCE else language.days(days)


def listed(items: Sequence[str], separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    more = len(items) - MAX_LISTED
    return separator.join(items[:MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def months_text(months: Sequence[date]) -> str:
    """Like "2024-01, 2024-02", or "2023-01 to 2024-02" for more than three."""
    names = [f"{month:%Y-%m}" for month in sorted(set(months))]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} to {names[-1]}"


def money(amount: Decimal | None, currency: str | None) -> str:
    return "no amount" if amount is None else f"{amount:.2f} {currency}"
