"""Reads one file into channels, using the settings of its source in site.yaml."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.inference import units
from energy_pipeline.ingest.inference.row_times import RowTimes
from energy_pipeline.ingest.parsing import limits
from energy_pipeline.ingest.parsing.formats import read_tables
from energy_pipeline.ingest.parsing.numbers import read_numbers
from energy_pipeline.ingest.parsing.table import AmbiguityError, RowIndex, Table, distinct, fold
from energy_pipeline.ingest.reading.channels import Channel, ParsedFile, sum_registers
from energy_pipeline.site.sources import Marks, Source, Value
from energy_pipeline.site.units import UNITS, Unit, units_of

FIELD = re.compile(r"\{([^{}]+)\}")
NO_CONVERSION = Unit("", "")


def read_file(
    file: Path | bytes,
    name: str,
    source: Source,
    zone: str,
    default_step: float | None = None,
    keep_far: bool = False,
) -> ParsedFile:
    """Reads the channels of all tables in a file. Raises InputError if no table can be read.

    `name` is what messages call the file, and `zone` is the site's time zone. `default_step` is the interval
    length, in seconds, for a series with only one row. `keep_far` keeps rows that lie years from the rest.
    """
    parsed_tables, errors = [], []
    for table in read_tables(file, name, source.sheet, source.encoding):
        try:
            parsed_tables.append(TableReader(table, source, zone, default_step, keep_far).read())
        except InputError as error:
            errors.append((len(table), error))
    if not parsed_tables:
        raise max(errors, key=lambda pair: pair[0])[1]
    if len(parsed_tables) == 1 and not errors:
        return parsed_tables[0]
    parsed_tables.sort(key=lambda parsed: parsed.last_stamp)
    return ParsedFile(
        [channel for parsed in parsed_tables for channel in parsed.channels],
        [cell for parsed in parsed_tables for cell in parsed.bad_cells],
        [warning for parsed in parsed_tables for warning in parsed.warnings]
        + [f"Left out: {e}" for _, e in errors],
    )


def stem(name: str) -> str:
    """A file's name without its extension, a .gz or .zip suffix, or a [sheet]."""
    return re.sub(r"(?i)(\.[a-z][a-z0-9]{0,6})?(\.gz|\.zip)?(\[.*\])?$", "", PurePath(name).name)


class RegisterRows(NamedTuple):
    """The rows of one register of one series."""

    name: str
    register: str
    rows: RowIndex


class TableReader:
    """Reads the values that a source lists from one table."""

    def __init__(
        self,
        table: Table,
        source: Source,
        zone: str,
        default_step: float | None = None,
        keep_far: bool = False,
    ) -> None:
        for column in (column for value in source.values for column in value.column):
            table.require(column)
        self.table, self.source, self.default_step = table, source, default_step
        self.row_times = RowTimes.of(table, source.time, zone, keep_far=keep_far)
        self.timed = ~np.isnan(self.row_times.at.stamps.clock)
        self.estimated = units.estimated_rows(table)
        self.parsed = ParsedFile(bad_cells=table.bad_cells + self.row_times.bad_cells)
        self.good = self.bad = 0
        self.decimals: list[str] = []
        self._distinct: dict[str, tuple[list[str], np.ndarray]] = {}
        self._last_times: tuple[object, dict[str, np.ndarray]] = None, {}

    def read(self) -> ParsedFile:
        for value in self.source.values:
            self.parsed.channels += self._channels(value)
        limits.check_limit(
            limits.SERIES, len({c.name for c in self.parsed.channels}), "series", self.table.name
        )
        if self.bad > self.good:
            cell = next(c for c in self.parsed.bad_cells if c.problem == "not a number")
            raise InputError(
                f'{cell.path}, line {cell.line}: "{cell.text}" in column "{cell.column_name}" is not a '
                "number, nor are most other values. Check the column in site.yaml, or fetch the file again."
            )
        if not self.parsed.channels:
            empty = f"{self.table.name}: the columns that are read hold no value. Check them in site.yaml."
            raise InputError("\n".join(self.parsed.warnings) or empty)
        self._warn_of_mixed_series()
        bad_cells, warnings = dict.fromkeys(self.parsed.bad_cells), dict.fromkeys(self.parsed.warnings)
        table, times = self.table, self.row_times
        choices = table.separator, times.at.columns, times.at.stamps.format, times.marks, self.decimals
        by_line = sorted(bad_cells, key=lambda cell: cell.line)
        return ParsedFile(self.parsed.channels, by_line, list(warnings), table.first_line, repr(choices))

    def starts(self) -> np.ndarray:
        """Each row's earliest start in epoch seconds, or NaN."""
        marks = {value.marks or self.row_times.marks for value in self.source.values}
        starts = [self.row_times.intervals(slice(None), each, self.default_step)["start"] for each in marks]
        return np.fmin.reduce(starts)

    def _warn_of_mixed_series(self) -> None:
        powers = [channel for channel in self.parsed.channels if channel.quantity == "power"]
        for name in sorted({c.name for c in powers if c.counter} & {c.name for c in powers if not c.counter}):
            self.parsed.warnings.append(
                f'{self.table.name}: "{name}" has both a counter and values per interval. '
                "Only the counter is used. To use both, read them as two sources in site.yaml."
            )

    def _channels(self, value: Value) -> Iterator[Channel]:
        parts: dict[str, list[Channel]] = defaultdict(list)
        groups = list(self._groups(value))
        wanted = self.timed & self._mask(*(group.rows for group in groups))
        for column in map(self.table.require, value.column):
            numbers = read_numbers(self.table, column, self.source.decimal, wanted)
            self.parsed.bad_cells += numbers.bad_cells
            self.decimals.append(numbers.mark)
            self.bad += int(numbers.bad.sum())
            for group in groups:
                part = self._part(value, column, group, numbers.values[group.rows])
                self.good += len(part)
                if len(part):
                    parts[group.name].append(part)
        for registers in parts.values():
            yield from (part for part in registers if part.counter)
            if intervals := [part for part in registers if not part.counter]:
                yield sum_registers(intervals)

    def _groups(self, value: Value) -> Iterator[RegisterRows]:
        table, file = self.table, {"file": self._stem}
        fields = [field for field in FIELD.findall(value.name) if field != "file"]
        columns = list(dict.fromkeys([*fields, *value.where]))
        if not columns:
            yield RegisterRows(_fill_template(value.name, file), "", slice(None))
            return
        chosen = np.flatnonzero(self._chosen(value))
        codes = pd.DataFrame({column: self._texts(column)[1][chosen] for column in columns})
        for column in value.where.keys() - fields:  # a register is the same in any letter case
            first: dict[str, int] = {}
            same = [first.setdefault(fold(text), i) for i, text in enumerate(self._texts(column)[0])]
            codes[column] = np.array(same)[codes[column]]
        groups = codes.groupby(columns, sort=False)
        limits.check_limit(limits.SERIES, groups.ngroups, "series", table.name)
        for key, members in sorted(groups.indices.items(), key=lambda group: group[1][0]):
            cells = {
                column: self._texts(column)[0][code]
                for column, code in zip(columns, np.atleast_1d(key), strict=True)
            }
            rows = chosen[members]
            if blank := next((field for field in fields if not cells[field]), None):
                self.parsed.bad_cells += table.bad_cells_at(
                    blank, table[blank], self._mask(rows), "names no series"
                )
            else:
                register = " ".join(fold(cells[column]) for column in value.where)
                yield RegisterRows(_fill_template(value.name, cells | file), register, rows)

    @cached_property
    def _stem(self) -> str:
        return stem(self.table.name)

    def _texts(self, column: str) -> tuple[list[str], np.ndarray]:
        if column not in self._distinct:
            self._distinct[column] = distinct(self.table[column])
        return self._distinct[column]

    def _chosen(self, value: Value) -> np.ndarray:
        """The rows that have a time and meet the value's `where`."""
        chosen = self.timed.copy()
        for column, wanted in value.where.items():
            texts, which = self._texts(column)
            folded = set(map(fold, wanted))
            matching = np.array([fold(text) in folded for text in texts])
            chosen &= matching[which]
            if not matching.any():
                self.parsed.warnings.append(
                    f'{self.table.name}: no row has "{wanted[0]}" in column "{column}". '
                    + suggest(wanted[0], texts)
                )
        return chosen

    def _mask(self, *selections: RowIndex) -> np.ndarray:
        mask = np.zeros(len(self.table), bool)
        for rows in selections:
            mask[rows] = True
        return mask

    def _part(self, value: Value, column: str, group: RegisterRows, values: np.ndarray) -> Channel:
        """One column's rows of one register."""
        unit = self._unit(value, column, group.rows)
        values = values * (value.scale * unit.factor) + unit.shift
        is_energy = unit.energy and value.quantity == "power"
        counter = is_energy and self._is_counter(value, column, group.rows, values)
        marks = "instant" if counter else self._marks(value, column, is_energy=is_energy)
        times = self._intervals(group.rows, marks)
        if counter and self.row_times.until:  # a reading for a period is taken at its end
            times = dict.fromkeys(times, self._intervals(group.rows, "start")["end"])
        if is_energy and not counter:
            values *= HOUR_SECONDS / (times["end"] - times["start"])
        note = self.estimated[group.rows].astype(np.int8)
        columns = {"line": self.table.lines[group.rows], **times, "value": values, "note": note}
        register, first_start = f"{column} {group.register}".strip(), np.fmin.reduce(times["start"])
        part = Channel(group.name, value.quantity, columns, counter, register, first_start)
        if not (unusable := np.isnan(sum(times.values(), values))).any():
            return part
        self._report_skipped_hour(group.rows, np.isnan(times["start"]) & self.timed[group.rows])
        return part.where(~unusable)

    def _intervals(self, rows: RowIndex, marks: Marks) -> dict[str, np.ndarray]:
        """The rows' intervals. The last result is cached, as a file's meters mostly share timestamps."""
        stamps = marks, self.row_times.cache_key(rows)
        if stamps != self._last_times[0]:
            self._last_times = stamps, self.row_times.intervals(rows, marks, self.default_step)
        return self._last_times[1]

    @cached_property
    def _unit_columns(self) -> list[str]:
        return units.unit_columns(self.table)

    def _unit(self, value: Value, column: str, rows: RowIndex) -> Unit:
        if value.unit or not (fitting := units_of(value.quantity)):
            return UNITS.get(value.unit or "", NO_CONVERSION)
        name = units.stated_unit(self.table, column) or units.implied_unit(
            self.table, column, rows, self._unit_columns
        )
        if name not in fitting or (value.cumulative and not UNITS[name].energy):
            raise AmbiguityError.of_unit(self.table.name, column, fitting)
        return UNITS[name]

    def _is_counter(self, value: Value, column: str, rows: RowIndex, values: np.ndarray) -> bool:
        if value.cumulative is False or value.place or (value.cumulative and value.scale > 0):
            return bool(value.cumulative)
        values = values[np.argsort(self.row_times.at.stamps.clock[rows][:100_000], kind="stable")]
        # With a unit in site.yaml, energy is per interval unless the values are surely a counter's.
        accepted = ("surely",) if value.unit and not value.cumulative else ("surely", "likely")
        if value.scale < 0 and units.counter_likelihood(-values, column) in accepted:
            raise InputError(
                f'{self.table.name}: column "{column}" is a counter, and a negative scale makes it fall. '
                "Leave out the minus, and give what is fed in a series of its own, of a generating kind."
            )
        if value.cumulative:
            return True
        likelihood = units.counter_likelihood(values, column)
        counter = likelihood in accepted
        if likelihood != "no":
            self.parsed.warnings.append(
                f'{self.table.name}: column "{column}" keeps rising, like a counter. It is read as '
                f"{'a counter' if counter else 'energy per interval'}. Settle it with  cumulative: true  or  "
                "cumulative: false  in this value in site.yaml."
            )
        return counter

    def _marks(self, value: Value, column: str, *, is_energy: bool) -> Marks:
        marks = value.marks or self.row_times.marks
        if self.row_times.marks_warning and not value.marks:
            self.parsed.warnings.append(self.row_times.marks_warning)
        if is_energy and marks == "instant":
            raise InputError(
                f'{self.table.name}: energy in column "{column}" belongs to an interval, not an instant.\n'
                "Set  marks: start  or  marks: end  in site.yaml, or for a counter  cumulative: true."
            )
        return marks

    def _report_skipped_hour(self, rows: RowIndex, skipped: np.ndarray) -> None:
        if skipped.any() and not self.row_times.issued:
            bad = self._mask(np.arange(len(self.table))[rows][skipped])
            self.parsed.bad_cells += self.row_times.at.bad_cells_at(
                bad, f"the clocks of {self.row_times.at.zone} skipped this time"
            )


def _fill_template(template: str, cells: dict[str, str]) -> str:
    return FIELD.sub(lambda field: cells[field[1]], template)
