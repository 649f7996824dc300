"""Parses timestamps as they are written, before any time zone is applied.

A column is split into dates and times of day. Both have few distinct values, however long the file is, so
each distinct value can be parsed leniently in Python.
"""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing.dates import DATE, day_numbers, infer_date_order
from energy_pipeline.ingest.parsing.table import distinct, sample
from energy_pipeline.limits import FIRST_YEAR, LAST_YEAR

EARLIEST, LATEST = (
    (date(year, 1, 1) - date(1970, 1, 1)).days * DAY_SECONDS for year in (FIRST_YEAR, LAST_YEAR + 1)
)
SPREADSHEET_EPOCH = 25569  # 1 January 1970 as a spreadsheet's day number
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2},
    **{"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8},
    **{"pdt": -7, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?)? ?(?:h|uhr)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
    rf" ?\(?(?P<zone>{'|'.join(ZONE_HOURS)})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?"
    r"(?: ?\[[\w/]+\]| [a-z]{3,4}| \([\w ]+\)?)?"
)
RANGE = (
    r"^(.*?\d[:.]\d\d(?::\d\d)?(?: ?[AP]M)?)"
    "( ?[-\u2013] ?|[ \u00a0](?:to|bis|tot|à) )"
    r"(.*\d[:.]\d\d.*)$"
)
CLOCK_FIRST = r"^(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?)[ ,]+(.{6,})$"
DATED = re.compile(DATE.replace(r"\pL", r"[^\W\d_]") + r"(?P<clock>$|[ ,Tt_:-].*|\d{2,6}[Zz]?$)")
EPOCH = re.compile(r"[1-3]\d{9}(?:\d{3}){0,3}(?:\.\d+)?|1(?:\.\d+)?[eE]\+?(?:0?9|12)")


@dataclass(frozen=True)
class Timestamps:
    clock: np.ndarray  # local time as written, in seconds since 1970; NaN for a cell that is not a time
    offset: np.ndarray | None = None  # seconds ahead of UTC; NaN where none is written
    format: str | None = None  # the strptime format of the date, if the order of day and month was inferred
    period: float | None = None  # the seconds that each row lasts, if rows are numbered periods
    fraction: np.ndarray | None = None  # of a second, which `clock` drops


@lru_cache(maxsize=4096)  # a site's files mostly have the same timestamps
def looks_like_date(text: str) -> bool:
    found = DATED.match(re.sub(CLOCK_FIRST, r"\2 \1", text[:80]))
    return found is not None and any(day_numbers([found["date"]], order)[0] > 0 for order in ("dmy", "mdy"))


def time_part(text: str) -> str:
    """The text after the date in a timestamp, or the whole text if it has no date."""
    found = DATED.match(re.sub(CLOCK_FIRST, r"\2 \1", text[:80]))
    return re.sub(RANGE, r"\1", found["clock"]) if found else text


def are_time_ranges(sampled: list[str]) -> bool:
    """Whether most cells are ranges, like 00:00-00:15. A UTC offset looks alike, but has few values."""
    ranges = [found for text in sampled if not text.isdigit() and (found := re.match(RANGE, text[:80]))]
    varied = len({found[3] for found in ranges}) > 2
    return len(ranges) > len(sampled) / 2 and (varied or ranges[0][2].endswith(" ") or len(ranges[0][1]) <= 5)


def range_starts(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """The start of each range if the cells are ranges, and otherwise the cells unchanged."""
    return pc.replace_substring_regex(cells, RANGE, r"\1") if are_time_ranges(sample(cells)) else cells


def parse_time_of_day(text: str) -> tuple[float, float]:
    """Parses a time of day into seconds since midnight and its UTC offset in seconds. Either may be NaN."""
    text = " ".join(re.sub(r"^(?:[\s,t_:@-]|at |um )+", "", text[:80].lower()).split())
    if not text:
        return 0, np.nan
    found = CLOCK.fullmatch(text)
    if not found:
        return np.nan, np.nan
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = hour * HOUR_SECONDS + minute * 60 + second
    offset = ZONE_HOURS.get(found["zone"], np.nan) * HOUR_SECONDS
    if found["sign"]:
        offset = int(f"{found['sign']}1") * (
            int(found["hours"]) * HOUR_SECONDS + int(found["minutes"] or 0) * 60
        )
    if minute > 59 or second > 59 or seconds > DAY_SECONDS or abs(offset) > 14 * HOUR_SECONDS:
        return np.nan, np.nan
    return seconds, offset


def parse_timestamps(
    cells: pa.ChunkedArray, place: str, format: str | None = None, *, timed: bool = False
) -> Timestamps:
    """Parses a column of timestamps. `place` names the file in errors.

    `format` gives the order of day and month, or is a strptime pattern for an unusual format. `timed` says
    that another column holds the time of day. Times outside the years 1971 to 2100 become NaN.
    """
    cells = range_starts(cells)
    sampled = sample(cells)
    if format and _needs_strptime(sampled, format, place):
        stamps = _parse_strptime(cells, format, place)
    elif (
        sum(map(looks_like_date, sampled)) < sum(bool(re.fullmatch(r"\d[\d.,eE+]*", t)) for t in sampled) / 2
    ):
        stamps = _parse_numeric(cells)
    else:
        stamps = _parse_iso(cells, sampled) or _parse_lenient(cells, sampled, format, place, timed=timed)
    stamps.clock[(stamps.clock < EARLIEST) | (stamps.clock >= LATEST)] = np.nan
    return stamps


def _parse_iso(cells: pa.ChunkedArray, sampled: list[str]) -> Timestamps | None:
    """Arrow's fast reading, for a column of nothing but ISO 8601 that is all local or all UTC."""
    utc = all(text.endswith(("Z", "+00:00")) for text in sampled)
    if utc and not pc.all(pc.match_substring_regex(cells, r"(Z|\+00:00)$")).as_py():
        return None
    try:
        times = cells.cast(pa.timestamp("s", "UTC" if utc else None))
    except pa.ArrowInvalid:
        return None
    clock = times.cast(pa.int64()).to_numpy().astype(float)
    return Timestamps(clock, np.zeros(len(clock), np.float32) if utc else None)


def _parse_lenient(
    cells: pa.ChunkedArray, sampled: list[str], format: str | None, place: str, *, timed: bool = True
) -> Timestamps:
    if any(re.match(CLOCK_FIRST, text) for text in sampled):
        cells = pc.replace_substring_regex(cells, CLOCK_FIRST, r"\2 \1")
    fraction = None
    if any(re.search(r":\d\d[.,]\d", text) for text in sampled):
        tenths = pc.struct_field(pc.extract_regex(cells, r":\d\d:\d\d[.,](?P<tenths>\d)"), "tenths")
        fraction = tenths.fill_null("0").cast(pa.float32()).to_numpy() / 10
        cells = pc.replace_substring_regex(cells, r"(:\d\d:\d\d)[.,]\d+", r"\1")
    parts = pc.extract_regex(cells, f"^{DATE}(?P<clock>.*)$")
    dates, which_date = distinct(pc.struct_field(parts, "date").fill_null(""))
    clocks, which_clock = distinct(pc.struct_field(parts, "clock").fill_null(""))
    order, inferred_format = infer_date_order(dates, format, place, timed=timed or len(clocks) > 2)
    seconds, offsets = np.array([parse_time_of_day(text) for text in clocks]).reshape(-1, 2).T
    clock = day_numbers(dates, order)[which_date] * DAY_SECONDS + seconds[which_clock]
    offset = None if np.isnan(offsets).all() else offsets.astype(np.float32)[which_clock]
    return Timestamps(clock, offset, inferred_format, fraction=fraction)


def _parse_numeric(cells: pa.ChunkedArray) -> Timestamps:
    """Parses epoch times (seconds to nanoseconds, in UTC) or spreadsheet day numbers (in local time)."""
    if not pc.all(pc.ascii_is_decimal(cells)).as_py():
        cells = pc.replace_substring(cells, ",", ".")
        cells = pc.if_else(pc.match_substring_regex(cells, r"^\d{1,20}(\.\d*)?([eE]\+?\d\d?)?$"), cells, None)
    counts = cells.cast(pa.float64()).to_numpy()
    typical = 0 if np.isnan(counts).all() else np.nanmedian(counts)
    if typical < 1e5:
        return Timestamps(np.round((counts - SPREADSHEET_EPOCH) * DAY_SECONDS))
    per_second = next((10**digits for digits in (0, 3, 6) if typical < LATEST * 10**digits), 10**9)
    return Timestamps(np.round(counts / per_second), np.zeros(len(counts), np.float32))


def _needs_strptime(sampled: list[str], format: str, place: str) -> bool:
    """Whether strptime with `format` disagrees with the lenient parser on most of the sampled cells."""
    cells = pa.chunked_array([sampled], pa.string())
    strict = _parse_strptime(cells, format, place).clock
    read = ~np.isnan(strict)
    return (
        bool(read.any())
        and (strict[read] != _parse_lenient(cells, sampled, format, place).clock[read]).mean() > 0.5
    )


def _parse_strptime(cells: pa.ChunkedArray, format: str, place: str) -> Timestamps:
    if format == "%s":
        return Timestamps(np.full(len(cells), np.nan))
    try:
        times = pd.to_datetime(cells.to_pandas(), format=format, errors="coerce", utc=True)
        clock = ((times - pd.Timestamp(0, tz="UTC").as_unit("s")) / pd.Timedelta(seconds=1)).to_numpy(float)
        if "%z" not in format:
            return Timestamps(clock.round())
        written = pc.struct_field(pc.extract_regex(cells, r"(?P<offset>[+-]\d\d:?\d\d)$"), "offset")
    except (ValueError, re.error) as error:
        raise InputError(f'{place}: the format "{format}" cannot be used: {error}.') from None
    texts, which = distinct(written.fill_null("Z"))
    offset = np.array([parse_time_of_day(f"00:00:00{text}")[1] for text in texts], np.float32)[which]
    return Timestamps(clock.round() + offset, offset)
