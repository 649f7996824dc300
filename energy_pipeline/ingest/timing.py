"""The time of each row of a table, and the interval that it stands for."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from energy_pipeline.errors import InputError
from energy_pipeline.ingest import limits
from energy_pipeline.ingest.numbers import read_numbers
from energy_pipeline.ingest.stamps import DAY, HOUR, Stamps, parse_stamps
from energy_pipeline.ingest.steps import row_lengths
from energy_pipeline.ingest.table import BadCell, Table
from energy_pipeline.ingest.zones import to_utc
from energy_pipeline.site.sources import Marks, Time

YEAR = 365.25 * DAY
Rows = np.ndarray | slice


@dataclass(frozen=True)
class Times:
    """One or more columns that give a time for each row."""

    table: Table
    label: str
    cells: pa.ChunkedArray
    stamps: Stamps
    zone: str
    lead: np.ndarray | None = None  # seconds to add, once in UTC

    def utc(self, rows: Rows = slice(None), *, ends: bool = False) -> np.ndarray:
        """Epoch seconds, or NaN. Ask for one series' rows at a time: their order settles autumn's hour."""
        clock = self.stamps.clock[rows]
        utc = np.full(len(clock), np.nan) if self.stamps.offset is None else clock - self.stamps.offset[rows]
        local = np.isnan(utc) & ~np.isnan(clock)
        if self.lead is None:
            utc[local] = to_utc(clock[local], self.zone, ends=ends)
            return utc
        utc[local] = to_utc(*(found := np.unique(clock[local], return_inverse=True))[:1], self.zone)[found[1]]
        return utc + self.lead[rows]

    def blame(self, bad: np.ndarray, problem: str) -> list[BadCell]:
        return self.table.blame(self.label, self.cells, bad, problem)


def read_stamps(
    table: Table, columns: str | tuple[str, ...], zone: str, format: str | None = None
) -> tuple[pd.DatetimeIndex, list[BadCell]]:
    """A column's times in UTC, for a small file in which each row stands alone. NaT if blank or bad."""
    times = read_times(table, (columns,) if isinstance(columns, str) else columns, Time(format=format), zone)
    utc = replace(times, lead=np.zeros(len(table))).utc()
    bad = np.isnan(utc) & pc.not_equal(times.cells, "").to_numpy()
    return pd.to_datetime(utc, unit="s", utc=True).as_unit("us"), times.blame(bad, "not a time")


def read_times(table: Table, columns: tuple[str, ...], time: Time, zone: str) -> Times:
    names = [table.require(column) for column in columns]
    cells = table[names[0]]
    if len(names) > 1:
        cells = pc.utf8_trim_whitespace(pc.binary_join_element_wise(*(table[name] for name in names), " "))
    stamps = parse_stamps(cells, table.name, time.format)
    if time.ignore_offset:
        stamps = replace(stamps, offset=None)
    return Times(table, " ".join(names), cells, stamps, zone)


@dataclass(frozen=True)
class Timing:
    """A table's stamps, with the end stamps or issue times that it may have."""

    at: Times
    until: Times | None
    issued: Times | None
    step: float | None
    bad_cells: list[BadCell]

    @classmethod
    def of(cls, table: Table, time: Time, zone: str) -> "Timing":
        issued, bad_cells = None, []
        if time.issued:
            issued = replace(read_times(table, (time.issued,), time, zone), lead=np.zeros(len(table)))
        if issued and time.lead_hours:
            leads = read_numbers(table, time.lead_hours)
            bad_cells += leads.bad_cells
            at = replace(
                issued, lead=np.where(np.abs(leads.values) < 9000, leads.values * HOUR, np.nan).round()
            )
        else:
            at = read_times(table, time.column, time, zone)
        until = read_times(table, time.until, time, zone) if time.until else None
        for times in {id(times.stamps): times for times in (at, issued) if times}.values():
            bad_cells += _unusable(times)
        return cls(at, until, issued, time.step and time.step.total_seconds(), bad_cells)

    def intervals(self, rows: Rows, marks: Marks, lone_step: float | None) -> dict[str, np.ndarray]:
        """The start, end and any issue time of one series' rows. A series of one row lasts `lone_step`."""
        at = self.at.utc(rows, ends=marks == "end")
        issued = {"issued": self.issued.utc(rows)} if self.issued else {}
        if marks == "instant":
            return {"start": at, "end": at, **issued}
        # Weather runs overlap, so their steps are read from the lead times.
        lengths = self._lengths(at - issued["issued"] if issued else at, marks, lone_step)
        if self.until:
            lengths = self._written_lengths(self.until, rows, at, lengths)
        elif marks == "end":
            return {"start": at - lengths, "end": at, **issued}
        return {"start": at, "end": at + lengths, **issued}

    def _lengths(self, at: np.ndarray, marks: Marks, lone_step: float | None) -> np.ndarray:
        if len(at) > 1 and (at[1:] > at[:-1]).all():
            return row_lengths(at, ends=marks == "end", step=self.step)
        times = np.unique(at[~np.isnan(at)])
        if len(times) > 1:
            lengths = row_lengths(times, ends=marks == "end", step=self.step)
            return lengths[np.searchsorted(times, at).clip(max=len(times) - 1)]
        if len(times) and not (self.step or lone_step or self.until):
            raise InputError(
                f"{self.at.table.name}: one row does not show how long an interval is.\n"
                "Add a line such as  step: 15min  under this source's time in site.yaml."
            )
        return np.full(len(at), self.step or lone_step or np.nan)

    def _written_lengths(self, until: Times, rows: Rows, at: np.ndarray, inferred: np.ndarray) -> np.ndarray:
        """Up to each row's own end stamp, unless that is unreadable or across a change of the clocks."""
        written = until.stamps.clock[rows] - self.at.stamps.clock[rows]
        written += (written % 60 == 59) + 60 * np.isin(written, (240, 840, 1740, 3540, DAY - 60))  # 00:14
        across = np.isin(np.abs(written - inferred), (HOUR, HOUR / 2)) & (written != 0)
        across &= np.abs(until.utc(rows, ends=True) - at - written) != 0
        return np.where((written > 0) & (written < YEAR + 2 * DAY) & ~across, written, inferred)


def _unusable(times: Times) -> list[BadCell]:
    """List the cells that give no time, and drop the few that lie years away from all others."""
    clock, name = times.stamps.clock, times.table.name
    unread = np.isnan(clock)
    if unread.sum() > len(clock) / 2:
        row = int(unread.argmax())
        raise InputError(
            f'{name}, line {times.table.lines[row]}: "{times.cells[row].as_py()[:60]}" in column '
            f'"{times.label}" is not a time from {limits.FIRST_YEAR} to {limits.LAST_YEAR}, nor are most others.\n'
            'Check  column  under this source\'s time in site.yaml, or add a format like  "%d/%m/%Y %H:%M".'
        )
    bad_cells = times.blame(unread, "not a time")
    years = np.nan_to_num(clock / YEAR).astype(np.int16)
    counts = np.bincount(years[~unread])
    used = np.flatnonzero(counts)
    for era in np.split(used, np.flatnonzero(np.diff(used) > 2) + 1):
        if counts[era].sum() <= max(1, len(clock) / 100) and len(clock) > 2:
            stray = np.isin(years, era)
            bad_cells += times.blame(stray, "years away from the other times")
            clock[stray] = np.nan
    if not np.isnan(clock).all():
        limits.at_most(limits.SPAN_YEARS, (np.nanmax(clock) - np.nanmin(clock)) / YEAR, "years", name)
    return bad_cells
