"""Local times and amounts, as a plan's sentences give them."""

from datetime import datetime


def between(start: datetime, end: datetime, *, name_day: bool) -> str:
    days = (end.date() - start.date()).days
    if days == 0 or (days == 1 and _is_midnight(end)):
        return f"from {_clock(start)} to {'24:00' if days else _clock(end)}{f' on {start:%A}' * name_day}"
    return f"from {_clock(start)} on {start:%A} to {_clock(end)} on {end:%A}"


def _clock(time: datetime) -> str:
    """HH:MM, with the zone's name in the hour that repeats when the clocks go back."""
    repeated = time.replace(fold=0).utcoffset() != time.replace(fold=1).utcoffset()
    return f"{time:%H:%M %Z}" if repeated else f"{time:%H:%M}"


def span(start: datetime, end: datetime) -> str:
    first, last = (f"{time:%A} {time.day} {time:%B}" for time in (start, end))
    if _is_midnight(start) and _is_midnight(end) and (end.date() - start.date()).days == 1:
        return first
    return f"{first} {start:%H:%M} to {last} {end:%H:%M}"


def _is_midnight(time: datetime) -> bool:
    return time.hour == time.minute == 0


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}"


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
