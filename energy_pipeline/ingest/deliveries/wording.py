"""Phrases that the findings about deliveries share."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

MAX_NAMED = 3


def days(first: datetime, last: datetime, zone: str) -> str:
    """The local days from a first start to a last start or end."""
    last = max(first, last - timedelta(seconds=1))
    opens, closes = (f"{time.astimezone(ZoneInfo(zone)):%Y-%m-%d}" for time in (first, last))
    return f"on {opens}" if opens == closes else f"from {opens} to {closes}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def named(names: Sequence[str]) -> str:
    more = len(names) - MAX_NAMED
    return ", ".join(f'"{name}"' for name in names[:MAX_NAMED]) + (f" and {more:,} more" if more > 0 else "")
