"""Numbers and times as people read them, in the language that is spoken. FILTERS are in every template."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date, datetime

import pandas as pd

from energy_pipeline.languages import SOURCE, Language

MISSING = "\N{EN DASH}"
_SPOKEN: ContextVar[Language | None] = ContextVar("spoken", default=None)


def language() -> Language:
    return _SPOKEN.get() or Language()


@contextmanager
def spoken(chosen: Language) -> Iterator[None]:
    """Within the block, pages and charts are in that language."""
    token = _SPOKEN.set(chosen)
    try:
        yield
    finally:
        _SPOKEN.reset(token)


def dated(value: date, english: str, pattern: str) -> str:
    """`english` is the day as it is written in English, and `pattern` Unicode's for the other languages."""
    return english if (own := language()).code == SOURCE else own.written(value, pattern)


def number(value: float | None, decimals: int | None = None) -> str:
    """With thousands separators and, unless told otherwise, about three significant digits."""
    if value is None or pd.isna(value) or math.isinf(value):
        return MISSING
    if decimals is None:
        size = abs(value)
        decimals = 0 if size >= 100 or value == int(value) else 1 if size >= 10 else 2 if size >= 0.1 else 3
    text, own = f"{value:z,.{decimals}f}".replace("-", "\N{MINUS SIGN}"), language()
    return text if own.code == SOURCE else own.with_own_marks(text)


def amount(value: float | None, unit: str, decimals: int | None = None) -> str:
    text = number(value, decimals)
    return f"{text}\N{NO-BREAK SPACE}{unit}" if unit and text != MISSING else text


def energy(kwh: float) -> str:
    return amount(kwh / 1000, "MWh") if abs(kwh) >= 10_000 else amount(kwh, "kWh")


def percent(share: float | None, decimals: int = 0) -> str:
    """A fraction as a percentage: 0.25 gives "25%"."""
    text = number(None if share is None else share * 100, decimals)
    return text if text == MISSING else f"{text}%"


def money(value: float | None, currency: str) -> str:
    return amount(value, currency, 2)


def count(how_many: int, noun: str, plural: str | None = None) -> str:
    return f"{how_many:,} {noun if how_many == 1 else plural or noun + 's'}"


def words(code: str) -> str:
    """An identifier as a label: "day_ahead" gives "Day ahead"."""
    spaced = code.replace("_", " ")
    return spaced[:1].upper() + spaced[1:]


def month(value: date) -> str:
    return dated(value, f"{value:%b %Y}", "LLL y")


def day(value: date, zone: str | None = None) -> str:
    """A date, or with `zone` the local date of a time."""
    local = pd.Timestamp(value).tz_convert(zone) if zone else value
    return dated(local, f"{local:%a} {local.day} {local:%b %Y}", "medium")


def clock(time: datetime, zone: str) -> str:
    return f"{pd.Timestamp(time).tz_convert(zone):%H:%M}"


def moment(time: datetime | None, zone: str) -> str:
    return MISSING if time is None or pd.isna(time) else f"{day(time, zone)}, {clock(time, zone)}"


def duration(hours: float) -> str:
    if hours < 1:
        return count(round(hours * 60), "minute")
    if hours < 48:
        return count(round(hours), "hour")
    return count(round(hours / 24), "day") if hours < 24 * 730 else count(round(hours / 8766), "year")


FILTERS = (number, amount, energy, percent, money, count, words, month, day, clock, moment, duration)
