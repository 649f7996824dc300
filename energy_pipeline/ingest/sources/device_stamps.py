"""The times that devices and programs put on their readings."""

from datetime import UTC, datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from energy_pipeline.ingest.sources.stamps import CLOCK_SKEW_SECONDS

# A device that has not set its clock counts from 1970 or from 2000.
EARLIEST = datetime(2001, 1, 1, tzinfo=UTC).timestamp()
MILLISECONDS_FROM = 1e11


class Stamp(NamedTuple):
    seconds: float
    or_seconds: float  # the other meaning of a local time at which the clocks changed
    is_local: bool  # it had no offset


def stamp_of(given: Any, zone: str) -> Stamp | None:
    """From ISO 8601 text, or epoch seconds or milliseconds. None if it is neither."""
    try:
        if isinstance(given, bool) or not isinstance(given, str | int | float):
            return None
        if not isinstance(given, str) or given.replace(".", "", 1).isdecimal():
            seconds = float(given) / (1000 if float(given) > MILLISECONDS_FROM else 1)
            return Stamp(seconds, seconds, False) if seconds >= 0 else None
        time = datetime.fromisoformat(given.strip())
        both = (time.replace(tzinfo=time.tzinfo or ZoneInfo(zone), fold=fold) for fold in (0, 1))
        first, second = (each.timestamp() for each in both)
        return Stamp(first, second, time.tzinfo is None)
    except (ValueError, OverflowError):
        return None


def stamp_fault(seconds: float, now: float) -> str | None:
    """Why no reading can have that time, as the end of a sentence."""
    if seconds < EARLIEST:
        return "is the time of a clock that was never set"
    return "lies in the future" if seconds > now + CLOCK_SKEW_SECONDS else None
