"""The sentences that tell a member when to use electricity, relative to the time of the request."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from energy_pipeline.web import formats
from energy_pipeline.web.portal.documents import Day, Outlook, Window


@dataclass(frozen=True)
class MemberAdvice:
    label: str  # Today, Tomorrow, or the date of a day that is neither
    sentence: str
    day: Day


def advise(outlook: Outlook, now: datetime, zone: str) -> list[MemberAdvice]:
    """Advice for today and tomorrow or, if the forecast reaches neither, for its last two days."""
    today = now.astimezone(ZoneInfo(zone)).date()
    labels = {today: "Today", today + timedelta(days=1): "Tomorrow"}
    days = [day for day in outlook.days if day.day in labels] or outlook.days[-2:]
    return [
        MemberAdvice(labels.get(day.day, formats.day(day.day)), _sentence(day, today, now, zone), day)
        for day in days
    ]


def _sentence(day: Day, today: date, now: datetime, zone: str) -> str:
    if not day.best:
        return "No time of day is better than another."
    best, avoid = ([window for window in each if window.ends_at > now] for each in (day.best, day.avoid))
    if day.day < today:
        return f"The best time to use electricity was {_format_windows(day.best, zone)}."
    if not best:
        first = f"The best time to use electricity, {_format_windows(day.best, zone)}, has passed."
    elif best[0].starts_at <= now:
        again = f", and again {_format_windows(best[1:], zone)}" if best[1:] else ""
        first = f"Now is a good time to use electricity, until {_end(best[0].ends_at, zone)}{again}."
    else:
        first = f"The best time to use electricity is {_format_windows(best, zone)}."
    return first + (f" If you can, use less {_format_windows(avoid, zone)}." if avoid else "")


def _format_windows(windows: Sequence[Window], zone: str) -> str:
    return " or ".join(f"from {formats.clock(w.starts_at, zone)} to {_end(w.ends_at, zone)}" for w in windows)


def _end(time: datetime, zone: str) -> str:
    return formats.clock(time, zone).replace("00:00", "midnight")
