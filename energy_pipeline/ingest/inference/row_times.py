"""The time of each row of a table, and the interval that the row covers."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from energy_pipeline import limits
from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.inference.time_columns import find_marks, infer_time_settings
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.numbers import read_numbers
from energy_pipeline.ingest.parsing.steps import held_lengths, row_lengths
from energy_pipeline.ingest.parsing.table import BadCell, RowIndex, Table, distinct
from energy_pipeline.ingest.parsing.time_of_day import with_time_of_day
from energy_pipeline.ingest.parsing.timestamps import Timestamps, parse_timestamps
from energy_pipeline.ingest.parsing.unpacking import UnfinishedError
from energy_pipeline.ingest.parsing.zones import to_utc
from energy_pipeline.site.sources import Marks, Time

YEAR_SECONDS = 365.25 * DAY_SECONDS
LONGEST_LEAD_HOURS = 9000
FOOTER_ROWS = 20
# Lengths in seconds if 00:15 is written 00:14.
INCLUSIVE_END_LENGTHS = (240, 540, 840, 1740, 3540, DAY_SECONDS - 60)


@dataclass(frozen=True)
class TimeColumns:
    """One or more columns that give a time for each row."""

    table: Table
    columns: list[str]
    stamps: Timestamps
    zone: str
    lead: np.ndarray | None = None  # seconds from a forecast's issue time; if set, row order is ignored

    @classmethod
    def of(cls, table: Table, columns: tuple[str, ...], time: Time, zone: str) -> Self:
        names = [table.require(column) for column in columns]
        if len(names) == 2 and not re.search("%[HI]", time.format or ""):
            dates = parse_timestamps(_filled_down(table[names[0]]), table.name, time.format, timed=True)
            stamps = with_time_of_day(dates, table[names[1]], zone, time.step_seconds)
        else:
            stamps = parse_timestamps(_joined(table, names, time.format), table.name, time.format)
        return cls(table, names, replace(stamps, offset=None) if time.ignore_offset else stamps, zone)

    def utc(self, rows: RowIndex = slice(None), *, ends: bool = False) -> np.ndarray:
        """Epoch seconds, or NaN. Pass one series' rows at a time: their order resolves a repeated hour."""
        clock = self.stamps.clock[rows]
        if self.stamps.offset is None and self.lead is None and not np.isnan(clock).any():
            return to_utc(clock, self.zone, ends=ends)
        utc = np.full(len(clock), np.nan) if self.stamps.offset is None else clock - self.stamps.offset[rows]
        local = np.isnan(utc) & ~np.isnan(clock)
        if self.lead is None:
            utc[local] = to_utc(clock[local], self.zone, ends=ends)
            return utc
        each, which = np.unique(clock[local], return_inverse=True)
        utc[local] = to_utc(each, self.zone)[which]
        return utc + self.lead[rows]

    @property
    def cells(self) -> pa.ChunkedArray:
        return _joined(self.table, self.columns, "")

    def bad_cells_at(self, bad: np.ndarray, problem: str) -> list[BadCell]:
        return self.table.bad_cells_at(" ".join(self.columns), self.cells, bad, problem) if bad.any() else []


def _filled_down(dates: pa.ChunkedArray) -> pa.ChunkedArray:
    """A date that is merged over its day's rows stands only in the first of them."""
    is_blank = pc.equal(dates, "")
    if pc.sum(is_blank).as_py() < len(dates) / 2:
        return dates
    return pc.fill_null_forward(pc.if_else(is_blank, None, dates)).fill_null("")


def _with_omitted_zeros(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """In a column of hours or minutes that never has a 0, a blank is one."""
    has_zero = pc.any(pc.is_in(cells, pa.array(["0", "00"]))).as_py()
    return cells if has_zero else pc.if_else(pc.equal(cells, ""), "0", cells)


def _joined(table: Table, names: list[str], format: str | None) -> pa.ChunkedArray:
    parts = [table[name] for name in names]
    if len(parts) == 1:
        return parts[0]
    if len(parts) == 5 and format is None:  # year, month, day, hour and minute
        hours, minutes = map(_with_omitted_zeros, parts[3:])
        parts[3:] = [pc.binary_join_element_wise(hours, pc.utf8_lpad(minutes, 2, "0"), ":")]
    return pc.utf8_trim_whitespace(pc.binary_join_element_wise(*parts, " "))


@dataclass(frozen=True)
class RowTimes:
    """A table's timestamps, with its end times or issue times if it has them."""

    settings: Time  # the source's settings, completed with what was inferred from the file
    at: TimeColumns
    until: TimeColumns | None
    issued: TimeColumns | None
    marks: Marks
    marks_warning: str | None  # set if `marks` is a guess
    bad_cells: list[BadCell]

    @classmethod
    def of(cls, table: Table, given: Time, zone: str, *, keep_far: bool = False) -> Self:
        """Parses a table's time columns. `zone` applies if neither `given` nor the file names one.

        A few times that lie years from the others are bad cells, unless `keep_far` leaves them to the caller.
        """
        if not len(table):
            raise UnfinishedError(table.name, "there are no rows under the header")
        time = infer_time_settings(table, given)
        zone, issued, bad_cells = time.zone or zone, None, []
        if time.issued:
            issued = replace(TimeColumns.of(table, (time.issued,), time, zone), lead=np.zeros(len(table)))
            bad_cells += _unread_times(issued) + _drop_far_times(issued)
        if issued and time.lead_hours:
            leads = read_numbers(table, time.lead_hours)
            bad_cells += leads.bad_cells
            hours = np.where(np.abs(leads.values) < LONGEST_LEAD_HOURS, leads.values, np.nan)
            at = replace(issued, lead=(hours * HOUR_SECONDS).round())
        else:
            at = TimeColumns.of(table, time.column, time, zone)
            bad_cells += _unread_times(at) + ([] if keep_far else _drop_far_times(at))
            _move_closing_midnights(at.stamps.clock)
        like_start = time.model_copy(update={"format": time.format or at.stamps.format})
        until = TimeColumns.of(table, time.until, like_start, zone) if time.until else None
        marks, marks_warning = time.marks, None
        if marks is None and (until or at.stamps.period):
            marks = "start"
        elif marks is None:
            marks, marks_warning = find_marks(
                table, time.column or (time.issued or "",), at.stamps.clock, zone
            )
        return cls(time, at, until, issued, marks, marks_warning, bad_cells)

    def cache_key(self, rows: RowIndex) -> list[bytes] | slice:
        """A cache key that is equal for two selections of rows with the same timestamps."""
        if isinstance(rows, slice):
            return rows
        used = filter(None, (self.at, self.until, self.issued))
        columns = (column for each in used for column in (each.stamps.clock, each.stamps.offset, each.lead))
        return [column[rows].tobytes() for column in columns if column is not None]

    def intervals(self, rows: RowIndex, marks: Marks, default_step: float | None) -> dict[str, np.ndarray]:
        """The "start", "end" and any "issued" time of one series' rows, in epoch seconds.

        `default_step` is the interval length, in seconds, if the file has only one row.
        """
        period = self.at.stamps.period
        at = self.at.utc(rows, ends=marks == "end" and not (period or self.until))
        issued = {"issued": self.issued.utc(rows)} if self.issued else {}
        if marks == "instant":
            at = at + period if period and self.marks == "end" else at
            return {"start": at, "end": at, **issued}
        if marks == "change" and not (period or self.until):
            at = at if (fraction := self.at.stamps.fraction) is None else at + (fraction[rows] >= 0.5)
            return {"start": at, "end": at + held_lengths(at), **issued}
        if period or self.until:
            lengths = self._lengths_from_ends(self.until, rows, at) if self.until else period
            return {"start": at, "end": at + lengths, **issued}
        # Weather runs overlap, so their steps are read from the lead times.
        lengths = self._lengths(at - issued["issued"] if issued else at, marks, default_step)
        start, end = (at - lengths, at) if marks == "end" else (at, at + lengths)
        return {"start": start, "end": end, **issued}

    def _lengths(self, at: np.ndarray, marks: Marks, default_step: float | None) -> np.ndarray:
        step = self.settings.step_seconds
        if len(at) > 1 and (at[1:] > at[:-1]).all():
            return row_lengths(at, ends=marks == "end", step=step)
        times = np.unique(at[~np.isnan(at)])
        if len(times) > 1:
            lengths = row_lengths(times, ends=marks == "end", step=step)
            return lengths[np.searchsorted(times, at).clip(max=len(times) - 1)]
        others = np.unique(self.at.stamps.clock[:100_000] if self.at.lead is None else [])
        step = step or min(np.diff(others[~np.isnan(others)]), default=default_step)
        if len(times) and not step:
            raise InputError(
                f"{self.at.table.name}: one row does not show how long an interval is.\n"
                "Add a line such as  step: 15min  under this source's time in site.yaml."
            )
        return np.full(len(at), step or np.nan)

    def _lengths_from_ends(self, until: TimeColumns, rows: RowIndex, at: np.ndarray) -> np.ndarray:
        """Each row's length in seconds, from its end time.

        The inferred step is used where the end is unreadable or a clock change shifts it. The length is NaN
        for a row that spans others, such as a day's total among quarter-hours.
        """
        written = until.stamps.clock[rows] - self.at.stamps.clock[rows]
        written[(written <= -DAY_SECONDS / 2) & (written > -DAY_SECONDS)] += (
            DAY_SECONDS  # 23:45 to 00:00, with one date
        )
        written += (written % 60 == 59) + 60 * np.isin(written, INCLUSIVE_END_LENGTHS)
        inferred = self._lengths(at, "start", HOUR_SECONDS)
        shifted = np.abs(written - inferred) == HOUR_SECONDS
        if shifted.any():
            offset = self.at.stamps.clock[rows] - at
            order = np.argsort(at)
            later = order[np.searchsorted(at[order], at + inferred).clip(max=len(at) - 1)]
            shifted &= (offset[later] != offset) | (written < 0)
        lengths = np.where(
            (written > 0) & (written < YEAR_SECONDS + 2 * DAY_SECONDS) & ~shifted, written, inferred
        )
        if not self.issued and (lengths >= 2 * inferred).any():
            lengths[_spanning(at, lengths)] = np.nan
        return lengths


def _spanning(at: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Which rows span others, and the rows as long as those that come after the last short one."""
    starts = np.unique(at)
    inside = np.searchsorted(starts, at + lengths) - np.searchsorted(starts, at)
    spans = (inside > 2) | ((inside == 2) & np.isin(at, at[inside == 1]))
    if spans.any() and len(short := at[lengths <= lengths[spans].min() / 2]):
        spans |= (at > np.nanmax(short)) & (lengths > lengths[spans].min() * 0.9)
    return spans


def _move_closing_midnights(clock: np.ndarray) -> None:
    """Moves to the next day, in place, each 00:00 that a file writes under the old date to mean 24:00."""
    back = np.flatnonzero(clock[1:] < clock[:-1]) + 1
    for first in back[clock[back] % DAY_SECONDS == 0].tolist():
        after = first + 1
        while after < len(clock) and clock[after] == clock[first]:
            after += 1
        day_goes_on = after < len(clock) and 0 < clock[after] - clock[first] < DAY_SECONDS
        if DAY_SECONDS - HOUR_SECONDS <= clock[first - 1] - clock[first] < DAY_SECONDS and not day_goes_on:
            clock[first:after] += DAY_SECONDS


def _unread_times(times: TimeColumns) -> list[BadCell]:
    """The cells that are not times. Raises InputError if they are the majority."""
    clock, name = times.stamps.clock, times.table.name
    unread = np.isnan(clock)
    bad = unread & ~_non_data_rows(times, unread) if unread.any() and not unread.all() else unread
    if bad.sum() > (~unread).sum():
        [cell, *_] = times.bad_cells_at(bad, "")
        raise InputError(
            f'{name}, line {cell.line}: "{cell.text[:60]}" in column "{cell.column_name}" is not a time from '
            f"{limits.FIRST_YEAR} to {limits.LAST_YEAR}, nor are most others.\nCheck the column under this "
            'source\'s time in site.yaml, or add a line like  format: "%d/%m/%Y %H:%M".'
        )
    return times.bad_cells_at(bad, "not a time")


def _drop_far_times(times: TimeColumns) -> list[BadCell]:
    """Sets outliers years from all other times to NaN, and returns their cells."""
    clock, name, bad_cells = times.stamps.clock, times.table.name, []
    years = np.nan_to_num(clock / YEAR_SECONDS).astype(np.int16)
    counts = np.bincount(years[~np.isnan(clock)])
    used = np.flatnonzero(counts)
    for year_group in np.split(used, np.flatnonzero(np.diff(used) > 2) + 1):
        if counts[year_group].sum() <= max(1, counts.sum() / 100) and counts[year_group].sum() < counts.max():
            stray = np.isin(years, year_group)
            bad_cells += times.bad_cells_at(stray, "years away from the other times")
            clock[stray] = np.nan
    limits.check_limit(limits.SPAN_YEARS, (np.nanmax(clock) - np.nanmin(clock)) / YEAR_SECONDS, "years", name)
    return bad_cells


def _non_data_rows(times: TimeColumns, unread: np.ndarray) -> np.ndarray:
    """A mask of the rows that are not readings: totals, footnotes, and repeated headers with their titles."""
    column = times.columns[0]
    texts, which = distinct(times.table[column].filter(unread))
    rows = np.flatnonzero(unread)
    is_text = np.array([not text[:1].isdigit() for text in texts])[which]
    total = np.zeros(len(rows), bool)
    for name in times.columns:
        labels, own = distinct(times.table[name].filter(unread))
        total |= np.isin(own, [i for i, text in enumerate(labels[:1000]) if vocabulary.TOTAL(text)])
    header = np.isin(which, [i for i, text in enumerate(texts) if text in times.table.labels.get(column, [])])
    run = rows - np.arange(len(rows))  # the same for rows that follow each other
    footer = rows > np.flatnonzero(~unread)[-1]
    short_footer = footer & (footer.sum() <= min(FOOTER_ROWS, (~unread).sum()))
    non_data = np.zeros(len(unread), bool)
    non_data[rows] = total | (is_text & (short_footer | np.isin(run, run[header])))
    return non_data
