"""Which columns hold a table's time, in which zone, and whether they mark starts or ends."""

import re
import zoneinfo
from contextlib import suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.column_types import time_column_type
from energy_pipeline.ingest.parsing.table import Table, distinct
from energy_pipeline.ingest.parsing.timestamps import are_time_ranges
from energy_pipeline.site.sources import Marks, Time

Columns = tuple[str, ...]


def infer_time_settings(table: Table, given: Time) -> Time:
    """Fills in the time columns and zone that `given` omits, by inferring them from the table."""
    found: dict[str, object] = {}
    if table.time:
        found = table.time.model_dump(exclude_none=True, include={"column", "until", "marks", "step"})
    elif not (given.column or given.issued):
        found["column"], found["until"] = _start_and_end(table)
        if found["until"] and given.marks != "instant":
            found["marks"] = "start"
    time = given.model_copy(update=found)
    zone = given.zone or (table.time and table.time.zone) or _stated_zone(table, time.column)
    return time.model_copy(update={"zone": zone})


def _start_and_end(table: Table) -> tuple[Columns, Columns]:
    candidates = _candidates(table)
    if not candidates:
        raise InputError(
            f"{table.name}: no column holds dates and times ({', '.join(list(table.columns)[:8])}).\n"
            'Name it and its spelling in site.yaml, like  time: {column: Date, format: "%d/%m/%Y %H:%M"}.'
        )
    # A report's period or a revision date changes less often than the rows' own time.
    head = table.take(np.arange(min(len(table), 20_000)))
    variety = {c: len(set(zip(*(distinct(head[name])[1] for name in c), strict=True))) for c in candidates}
    candidates = [columns for columns in candidates if variety[columns] >= 0.8 * max(variety.values())]
    starts = [columns for columns in candidates if _marks_in(columns) != "end"]
    ends = [columns for columns in candidates if _marks_in(columns) == "end"]
    if not starts:
        return ends[0], ()
    start = max(starts, key=lambda c: (_marks_in(c) == "start", _stated_zone(table, c) is not None))
    is_session = ends and re.search("finish|stop", vocabulary.words(ends[0][-1]))
    return start, ends[0] if ends and (_marks_in(start) == "start" or is_session) else ()


def _candidates(table: Table) -> list[Columns]:
    kinds = {name: kind for name in table.columns if (kind := time_column_type(table, name))}
    dates = [name for name, kind in kinds.items() if kind == "date"]
    clocks = [name for name, kind in kinds.items() if kind == "clock"]
    found: list[Columns] = [(name,) for name, kind in kinds.items() if kind == "stamp"]
    for clock in clocks or [name for name, kind in kinds.items() if kind == "period"][:1]:
        alike = [date for date in dates if _marks_in((date,)) == _marks_in((clock,))]
        found += [(date, clock) for date in alike or dates[:1]]
    parts = [next(filter(part, table.columns), None) for part in vocabulary.CALENDAR]
    if not found and not dates and all(parts[:3]) and len(set(parts[:3])) == 3:
        return [tuple(filter(None, [*parts[:3], *(clocks[:1] or parts[3:])]))]
    return found or [(date,) for date in dates]


def _marks_in(columns: Columns) -> Marks | None:
    """The interval edge that the headers name. If they have words for both, the last word counts."""
    for name in reversed(columns):
        text = vocabulary.words(name)
        last = [
            (found.end(), marks)
            for marks, meaning in (("start", vocabulary.START), ("end", vocabulary.END))
            for found in meaning.pattern.finditer(text)
            if len(found[0]) > 2 or found[0] not in ("de", "da", "du", "do", "au") or text.endswith(found[0])
        ]
        if last:
            return "end" if max(last)[1] == "end" else "start"
    return None


def _stated_zone(table: Table, columns: Columns) -> str | None:
    """The time zone named in the time columns' headers, or in a line about the zone above the header."""
    headers = [text for name in columns for text in [name, *table.labels.get(table.require(name), [])]]
    lines = (" ".join(row) for row in table.above)
    texts = [*headers, *(line for line in lines if re.search(r"(?i)(time|zeit|tijd) ?zone|fuseau", line))]
    return next(filter(None, (_zone_in(text, is_header=text in headers) for text in texts)), None)


def _zone_in(text: str, *, is_header: bool) -> str | None:
    if named := re.search(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", text):
        with suppress(zoneinfo.ZoneInfoNotFoundError, OSError):
            return zoneinfo.ZoneInfo(named[0]).key
    if found := re.search(
        r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z]|/bst)(?: ?([+-]\d\d?)(?::?00)?)?(?![\d:+-])", text
    ):
        hours = int(found[1] or 0)
        # Above the header, an offset may be only the zone's name, as in "(UTC+01:00) Berlin".
        if abs(hours) <= 12 and (is_header or text.rstrip().endswith(found[0])):
            return f"Etc/GMT{-hours:+}" if hours else "UTC"
    return None


def zone_in_a_column(table: Table) -> str | None:
    """The zone in a column such as `timezone`, if all rows have the same."""
    for name in table.columns:
        if (
            re.search(r"\btime ?zone$|zeitzone|^tz$", vocabulary.words(name))
            and len(texts := set(table.sample(name))) == 1
        ):
            return _zone_in(texts.pop(), is_header=True)
    return None


def marks_named(table: Table, columns: Columns) -> Marks | None:
    """What the headers, or ranges in the cells, say that a time marks."""
    return "start" if are_time_ranges(table.sample(columns[-1], 20)) else _marks_in(columns)


def find_marks(table: Table, columns: Columns, clock: np.ndarray, zone: str) -> tuple[Marks, str | None]:
    """Whether timestamps mark interval starts or ends, and a warning if that is a guess.

    The headers decide first. Failing that, an export is assumed to cover whole days, so that interval ends
    run from one step past midnight to midnight.
    """
    if marks := marks_named(table, columns):
        return marks, None
    clock = clock[~np.isnan(clock)]
    times = np.unique(np.r_[clock[:2000], clock[-2000:]])
    stretches = np.split(times, np.flatnonzero(np.diff(times) > 14 * DAY_SECONDS) + 1)
    longest = max(map(len, stretches))
    times = np.concatenate([each for each in stretches if len(each) > longest / 10])  # without stray stamps
    step = np.diff(times[:10]).min(initial=DAY_SECONDS)
    first, last = times[0] % DAY_SECONDS, times[-1] % DAY_SECONDS
    if step >= DAY_SECONDS or (first == 0 and last == DAY_SECONDS - step):
        return "start", None
    # One hour east of Greenwich, hourly starts of whole UTC days run from 01:00 to midnight as well.
    ahead_of_utc = ZoneInfo(zone).utcoffset(datetime(1970, 1, 1) + timedelta(seconds=float(times[0])))
    if first == step and last == 0 and ahead_of_utc != timedelta(seconds=float(step)):
        return "end", None
    guess: Marks = "end" if first == step else "start"
    return guess, (
        f"{table.name}: nothing says whether a time is its interval's start or end. It is taken as the "
        f"{guess}. Settle it with  marks: start  or  marks: end  under this source's time in site.yaml."
    )
