"""Times of day, days of the week and months, as site.yaml writes them."""

import itertools
import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from energy_pipeline.errors import suggest

DAY_MINUTES = 24 * 60
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
HOLIDAY = len(WEEKDAYS)  # the day number of any public holiday, after the weekdays' 0 to 6
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)


def _items(given: Any) -> list[str]:
    """The parts of a list, or of text with commas."""
    listed = given if isinstance(given, list | tuple) else str(given).split(",")
    if not listed:
        raise ValueError("an empty list matches nothing. Leave the key out to match everything.")
    return [str(item).strip().lower() for item in listed]


def minute_of_day(given: Any) -> int:
    # YAML reads an unquoted 13:00 as the number 780.
    text = f"{given // 60}:{given % 60:02}" if isinstance(given, int) and given >= 60 else str(given).strip()
    found = re.fullmatch(r"(\d{1,2})(?::([0-5]\d))?", text)
    if not found or (minute := int(found[1]) * 60 + int(found[2] or 0)) > DAY_MINUTES:
        raise ValueError(f'"{given}" is not a time of day. Write it like "07:30".')
    return minute


def _range(given: Any) -> tuple[int, int]:
    if isinstance(given, tuple):  # read already: YAML gives lists
        return given
    if str(given).count("-") != 1:
        raise ValueError(f'"{given}" is not a range of hours. Write it like "23:00-07:00".')
    first, last = map(minute_of_day, str(given).split("-"))
    return first, last


def _hours(given: Any) -> list[tuple[int, int]]:
    """Ranges of minutes in the day. One that passes midnight becomes two."""
    ranges = []
    for item in _items(given):
        first, last = _range(item)
        if first == last:
            raise ValueError(f'"{item}" ends as it starts. Leave out hours to match the whole day.')
        ranges += [(first, last)] if first < last else [(first, DAY_MINUTES), (0, last)]
    return ranges


def _positions(item: str, names: Sequence[str]) -> list[int]:
    """The positions in `names` of one name, or of a range that may wrap, like nov-mar."""
    ends = []
    for word in map(str.strip, item.split("-", 1)):
        found = [i for i, name in enumerate(names) if len(word) >= 3 and name.startswith(word)]
        if not found:
            raise ValueError(f'"{word}" is not known. {suggest(word, (name[:3] for name in names))}')
        ends += found
    return [(ends[0] + i) % len(names) for i in range((ends[-1] - ends[0]) % len(names) + 1)]


def _days(given: Any) -> Sequence[int]:
    if isinstance(given, tuple):
        return given
    named = ([HOLIDAY] if i in ("holiday", "holidays") else _positions(i, WEEKDAYS) for i in _items(given))
    return sorted(set(itertools.chain(*named)))


def _months(given: Any) -> list[int]:
    named = (re.sub(r"\b0?([1-9]|1[0-2])\b", lambda n: MONTHS[int(n[1]) - 1], i) for i in _items(given))
    return sorted({position + 1 for item in named for position in _positions(item, MONTHS)})


def clock_text(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


Minute = Annotated[int, BeforeValidator(minute_of_day)]
MinuteRange = Annotated[tuple[int, int], BeforeValidator(_range)]
Hours = Annotated[tuple[tuple[int, int], ...], BeforeValidator(_hours)]
Days = Annotated[tuple[int, ...], BeforeValidator(_days)]
Months = Annotated[tuple[int, ...], BeforeValidator(_months)]
EVERY_DAY = tuple(range(7))
