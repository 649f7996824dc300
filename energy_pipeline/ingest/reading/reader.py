"""Reads one file into channels, using the settings of its source in site.yaml."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.inference.row_times import RowTimes
from energy_pipeline.ingest.inference.side_by_side import without_blank_rows
from energy_pipeline.ingest.parsing.column_types import has_dates
from energy_pipeline.ingest.parsing.formats import read_tables
from energy_pipeline.ingest.parsing.numbers import read_numbers
from energy_pipeline.ingest.parsing.table import Table
from energy_pipeline.ingest.reading.channels import Channel, ParsedFile, sum_registers
from energy_pipeline.ingest.reading.mixed_meters import naming_columns, refuse_mixed_meters
from energy_pipeline.ingest.reading.registers import RegisterReader
from energy_pipeline.ingest.reading.selecting import FIELD, RegisterRows, RowSelector
from energy_pipeline.site.sources import Source, Value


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
            errors.append((table, error))
    if not parsed_tables:
        raise max(errors, key=lambda pair: len(pair[0]))[1]
    errors = [(table, error) for table, error in errors if has_dates(table)]  # the others are notes
    if len(parsed_tables) == 1 and not errors:
        return parsed_tables[0]
    parsed_tables.sort(key=lambda parsed: parsed.last_stamp)
    return ParsedFile(
        [channel for parsed in parsed_tables for channel in parsed.channels],
        [cell for parsed in parsed_tables for cell in parsed.bad_cells],
        [warning for parsed in parsed_tables for warning in parsed.warnings]
        + [f"Left out: {e}" for _, e in errors],
    )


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
        columns = [column for value in source.values for column in value.column]
        if table.plain and not all(map(table.find, columns)):
            table = table.plain()
        columns = list(map(table.require, columns))
        if not table.time and all(map(table.find, source.time.column or [""])):
            table = without_blank_rows(table, [*source.time.column, *columns])  # beside a longer table
        self.table, self.source, self.default_step = table, source, default_step
        self.row_times = RowTimes.of(table, source.time, zone, keep_far=keep_far)
        self.parsed = ParsedFile(bad_cells=table.bad_cells + self.row_times.bad_cells)
        self.parsed.warnings += [
            f'{table.name}: "{e.what}" is left out: {e.why}.' for e in table.left_out if e.is_doubt
        ]
        self.selector = RowSelector(table, self.row_times.at.stamps.clock, self.parsed)
        self.naming_columns = naming_columns(table, columns)
        self.good: Counter[str] = Counter()  # cells, by the name of their value
        self.bad: Counter[str] = Counter()
        self.decimals: list[str] = []
        self.registers = RegisterReader(self.selector, source, self.row_times, default_step)

    def read(self) -> ParsedFile:
        for value in self.source.values:
            self.parsed.channels += self._channels(value)
        limits.check_limit(
            limits.SERIES, len({c.name for c in self.parsed.channels}), "series", self.table.name
        )
        self.require_mostly_numbers(self.source.values)
        if not self.parsed.channels:
            empty = f"{self.table.name}: the columns that are read hold no value. Check them in site.yaml."
            raise InputError("\n".join(self.parsed.warnings) or empty)
        self._warn_of_mixed_series()
        bad_cells, warnings = dict.fromkeys(self.parsed.bad_cells), dict.fromkeys(self.parsed.warnings)
        table, times = self.table, self.row_times
        choices = table.separator, times.at.columns, times.at.stamps.format, times.marks, self.decimals
        by_line = sorted(bad_cells, key=lambda cell: cell.line)
        left_out = list(dict.fromkeys(self.parsed.left_out))
        return ParsedFile(
            self.parsed.channels, by_line, list(warnings), table.first_line, repr(choices), left_out
        )

    def require_mostly_numbers(self, values: Collection[Value]) -> None:
        """After `read`, for some of the source's values."""
        names = {value.name for value in values}
        if sum(self.bad[name] - self.good[name] for name in names) > 0:
            columns = {self.table.find(column) for value in values for column in value.column}
            cell = next(
                c for c in self.parsed.bad_cells if c.problem == "not a number" and c.column_name in columns
            )
            raise InputError(
                f'{cell.path}, line {cell.line}: "{cell.text}" in column "{cell.column_name}" is not a '
                "number, nor are most other values. Check the column in site.yaml, or fetch the file again."
            )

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

    def _refuse_mixed_meters(self, value: Value, groups: list[RegisterRows], values: np.ndarray) -> None:
        if value.quantity != "power" or not value.series:
            return
        used = set(map(self.table.find, [*value.where, *FIELD.findall(value.name)]))
        are_held, selector = (value.marks or self.row_times.marks) == "change", self.selector
        for column in (name for name in self.naming_columns if name not in used):
            measured = selector.timed & np.isfinite(values) & ~self.registers.estimated
            positions = np.arange(len(values))
            for name, _, rows in groups:
                own = positions[rows][measured[rows]]
                refuse_mixed_meters(self.table, column, name, own, selector.clock, values, are_held=are_held)

    def _channels(self, value: Value) -> Iterator[Channel]:
        parts: dict[str, list[Channel]] = defaultdict(list)
        groups = list(self.selector.groups(value))
        wanted = self.selector.timed & self.selector.mask(*(group.rows for group in groups))
        for column in map(self.table.require, value.column):
            numbers = read_numbers(self.table, column, self.source.decimal, wanted)
            self.parsed.bad_cells += numbers.bad_cells
            self.decimals.append(numbers.mark)
            # One text in place of many numbers says that there is no value, and not that the column is wrong.
            is_one_text = (
                len({cell.text for cell in numbers.bad_cells}) == 1 and np.isfinite(numbers.values).any()
            )
            self.bad[value.name] += 0 if is_one_text else int(numbers.bad.sum())
            self._refuse_mixed_meters(value, groups, numbers.values)
            for group in groups:
                part = self.registers.read(value, column, group, numbers.values[group.rows])
                self.good[value.name] += len(part)
                if len(part):
                    parts[group.name].append(part)
        for registers in parts.values():
            yield from (part for part in registers if part.counter)
            if intervals := [part for part in registers if not part.counter]:
                yield sum_registers(intervals)
