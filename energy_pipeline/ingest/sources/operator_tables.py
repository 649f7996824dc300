"""Small tables that the operator writes, such as corrections and the maintenance log.

A bill may depend on any line, so a bad or ambiguous line is an error and is never skipped.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.parsing.formats import read_table
from energy_pipeline.ingest.parsing.numbers import UNIT, read_numbers
from energy_pipeline.ingest.parsing.table import AmbiguityError, Table
from energy_pipeline.ingest.parsing.timestamps import Timestamps, looks_like_date, parse_timestamps, time_part
from energy_pipeline.ingest.sources.files import as_input_error
from energy_pipeline.site.clock import midnight

MAX_BYTES = 20_000_000
ORDERS = ("%d/%m/%Y", "%m/%d/%Y", "%y/%m/%d")
TIME_ADVICE = "Write it like 2024-03-01 14:00."


@dataclass(frozen=True)
class TableLayout:
    """The columns that an operator table must and may have."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    other_names: Mapping[str, str]  # alternative header -> column
    times: tuple[str, ...]  # the columns that hold times
    numbers: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)


@dataclass(frozen=True)
class OperatorTable:
    """A table whose columns match a layout. Errors in its cells name the file and line."""

    table: Table  # with each column of the layout, blank where the file lacks it
    layout: TableLayout
    zone: str

    @classmethod
    def read(cls, path: Path, layout: TableLayout, zone: str) -> Self:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: over {MAX_BYTES // 10**6} MB. Is this a file of readings?")
        with as_input_error(str(path)):
            table = read_table(path)
        _refuse_lost_lines(table, layout)
        return cls(_with_layout_columns(table, layout), layout, zone)

    def text(self, row: int, column: str) -> str:
        return self.table.columns[column][row].as_py()

    def number(self, row: int, column: str) -> float | None:
        """None for an empty cell."""
        if not (text := self.text(row, column)):
            return None
        if np.isnan(value := self._numbers[column][row]) or re.search(UNIT, text):
            raise self.error(row, f'"{text}" under {column} is not a number. Write digits alone, or nothing.')
        return float(value)

    def time(self, row: int, column: str, *, ends: bool) -> pd.Timestamp:
        """A cell as a timestamp. A date alone means that local day's start, or with `ends` its end."""
        text, stamps = self.text(row, column), self._stamps
        cell = row * len(self.layout.times) + self.layout.times.index(column)
        if np.isnan(stamps.clock[cell]):
            raise self.error(row, f'"{text}" under {column} is not a time. {TIME_ADVICE}')
        clock = pd.Timestamp(stamps.clock[cell], unit="s")
        if not time_part(text):
            return midnight(clock.date() + timedelta(days=ends), self.zone)
        if stamps.offset is not None and not np.isnan(stamps.offset[cell]):
            return clock.tz_localize("UTC") - timedelta(seconds=float(stamps.offset[cell]))
        if pd.isna(time := clock.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")):
            raise self.error(
                row, f'the clocks change at "{text}" in {self.zone}. Add its offset, like {text}+01:00.'
            )
        return time

    def may_hide_midnight(self, row: int, column: str) -> bool:
        """Whether a date without a time may have been typed with 00:00, which a workbook drops.

        True only in a workbook whose other required times have a time of day.
        """
        return bool(self.table.sheet) and not time_part(self.text(row, column)) and self._has_clock_times

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.table.name}, line {self.table.lines[row]}: {message}")

    @cached_property
    def _has_clock_times(self) -> bool:
        columns = (name for name in self.layout.times if name in self.layout.required)
        return any(time_part(text) for name in columns for text in self.table.columns[name].to_pylist())

    @cached_property
    def _numbers(self) -> dict[str, np.ndarray]:
        try:
            return {column: read_numbers(self.table, column).values for column in self.layout.numbers}
        except AmbiguityError as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{cause}\nLeave out a mark for thousands, or add a decimal.") from None

    @cached_property
    def _stamps(self) -> Timestamps:
        """All time cells, row by row. Day and month are ambiguous unless one order gives fewer bad dates."""
        texts = [self.text(row, column) for row in range(len(self.table)) for column in self.layout.times]
        cells = pa.chunked_array([[text if looks_like_date(text) else "" for text in texts]], pa.string())
        day_first = any(re.search(r"\b\d\d?\. ?\d\d?\.", text) for text in texts)
        with as_input_error(self.table.name):
            candidates = [
                parse_timestamps(cells, self.table.name, order)
                for order in ORDERS[: 1 if day_first else None]
            ]
        fewest = min(np.isnan(candidate.clock).sum() for candidate in candidates)
        best, *others = (candidate for candidate in candidates if np.isnan(candidate.clock).sum() == fewest)
        for other in others:
            if len(differing := np.flatnonzero(np.abs(best.clock - other.clock) > 0)):
                cell = int(differing[0])
                days = (pd.Timestamp(candidate.clock[cell], unit="s") for candidate in (best, other))
                either = " or ".join(f"{day.day} {day:%B %Y}" for day in days)
                raise self.error(
                    cell // len(self.layout.times), f'"{texts[cell]}" may be {either}. {TIME_ADVICE}'
                )
        return best


def _refuse_lost_lines(table: Table, layout: TableLayout) -> None:
    if cell := next(iter(table.bad_cells), None):
        raise InputError(f"{cell.path}, line {cell.line}: {cell.problem}. Put text with commas in quotes.")
    # The reader takes a first line without a readable time for a part of the header.
    if any(sum(map(bool, cells)) >= len(layout.required) for cells in table.above):
        raise InputError(
            f"{table.name}: it must start with one line of column names, and then a line with readable "
            "times, like 2024-03-01 14:00."
        )


def _with_layout_columns(table: Table, layout: TableLayout) -> Table:
    columns: dict[str, pa.ChunkedArray] = {}
    listed = ", ".join(layout.columns)
    for written, cells in table.columns.items():
        label = "".join(table.labels.get(written, [written])).lower()
        name = layout.other_names.get(label, label)
        if name in columns:
            raise InputError(f'{table.name}: the column "{name}" is given twice. Keep one of them.')
        if name in layout.columns:
            columns[name] = cells
        elif name:
            raise InputError(f'{table.name}: unknown column "{name[:40]}". {suggest(name, layout.columns)}')
        elif filled := [line for line, text in zip(table.lines, cells.to_pylist(), strict=True) if text]:
            raise InputError(
                f"{table.name}, line {filled[0]}: it has more cells than the header names. "
                f"The columns are {listed}."
            )
    if missing := [name for name in layout.required if name not in columns]:
        raise InputError(f'{table.name}: the column "{missing[0]}" is missing. The columns are {listed}.')
    blank = pa.chunked_array([[""] * len(table)], pa.string())
    return replace(table, columns=dict.fromkeys(layout.columns, blank) | columns)
