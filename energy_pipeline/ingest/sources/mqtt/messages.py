"""The number and the time in a message."""

import json
import math
from typing import Any, NamedTuple

from energy_pipeline.durations import HOUR_SECONDS, MINUTE_SECONDS
from energy_pipeline.ingest.sources.device_stamps import stamp_fault, stamp_of
from energy_pipeline.site.live_values import MqttValue

ARRIVAL = "arrival"
USUAL_STAMPS = ("Time", "time", "timestamp", "ts", "params.ts", "last_seen")
MAX_BYTES, LARGEST = 100_000, 1e15
SWITCHED = {"true": 1, "on": 1, "false": 0, "off": 0}
# A local time that is this near a whole number of half hours from now was written in another zone.
ZONE_STEP, ZONE_TOLERANCE, WIDEST_ZONES = 30 * MINUTE_SECONDS, 90, 14 * HOUR_SECONDS


class NoValueError(Exception):
    """A message lacks the value. Many devices send only what has changed, so that is no fault by itself."""


class ClockError(Exception):
    """A message has a time that cannot be right."""


def parsed(payload: bytes | bytearray) -> Any:
    """JSON, or else the text."""
    text = payload[:MAX_BYTES].decode(errors="replace")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def at_path(content: Any, path: str) -> Any:
    """None if it is not there. A key may itself hold dots, and a number picks from a list, from 0."""
    if isinstance(content, list):
        content = {str(position): item for position, item in enumerate(content)}
    if not isinstance(content, dict):
        return None
    if path in content:
        return content[path]
    for key, inner in content.items():
        if path.startswith(f"{key}.") and (found := at_path(inner, path[len(key) + 1 :])) is not None:
            return found
    return None


def number_in(content: Any, value: MqttValue) -> float:
    total = 0.0
    for path in value.path or [""]:
        found = at_path(content, path) if path else content
        try:
            if value.quantity == "plugged":
                found = SWITCHED.get(str(found).lower(), found)
            number = math.nan if isinstance(found, bool) else float(found)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not abs(number) < LARGEST:
            lack = f'has no number at "{path}"' if path else "is not a plain number"
            raise NoValueError(f"{lack}: {json.dumps(content)[:200]}")
        total += number
    return total


class Dated(NamedTuple):
    stamp: float  # in epoch seconds, as the device has it
    shift: float  # to the true time


def stamp_in(
    content: Any, value: MqttValue, zone: str, now: float, known_shift: float | None
) -> Dated | None:
    """None if the message is to be dated by its arrival.

    Give the device's `known_shift` for a message that may have waited somewhere, and so cannot show it.
    """
    if value.time == ARRIVAL:
        return None
    found = (at_path(content, path) for path in ([value.time] if value.time else USUAL_STAMPS))
    given = next((each for each in found if each is not None), None)
    if (stamp := stamp_of(given, value.zone or zone)) is None:
        if value.time:
            raise ClockError(f'has no time at "{value.time}"')
        return None
    seconds = min(stamp[:2], key=lambda each: abs(now - each))
    shift = _zone_shift(now - seconds, known_shift) if stamp.is_local and not value.zone else 0
    if fault := stamp_fault(seconds + shift, now):
        raise ClockError(f"is stamped {json.dumps(given)[:40]}, which {fault}")
    return Dated(seconds, shift)


def _zone_shift(behind: float, known: float | None) -> float:
    """Tasmota keeps Central European winter time until it is told otherwise."""
    whole = round(behind / ZONE_STEP) * ZONE_STEP
    if (
        abs(behind - whole) <= ZONE_TOLERANCE
        and abs(whole) <= WIDEST_ZONES
        and (known is None or whole < known)
    ):
        return whole
    return known or 0
