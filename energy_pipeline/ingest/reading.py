"""One file, read as its source in site.yaml says."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath

import numpy as np
import pandas as pd

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest import limits
from energy_pipeline.ingest.channels import Channel, Reading, added_up
from energy_pipeline.ingest.formats import read_tables
from energy_pipeline.ingest.numbers import read_numbers
from energy_pipeline.ingest.steps import HOUR
from energy_pipeline.ingest.table import Table, distinct, fold
from energy_pipeline.ingest.timing import Rows, Timing
from energy_pipeline.site.sources import Marks, Source, Value
from energy_pipeline.site.units import UNITS, units_of

FIELD = re.compile(r"\{([^{}]+)\}")


def read_file(path: Path, name: str, source: Source, zone: str, lone_step: float | None = None) -> Reading:
    """The channels of a file. `zone` is the site's, and `lone_step` the length of a series' only row."""
    reading, refusals = Reading(), []
    for table in read_tables(path, name, source.sheet, source.encoding):
        try:
            found = TableReader(table, source, zone, lone_step, stem(name)).read()
        except InputError as error:
            refusals.append(error)
            continue
        reading.channels += found.channels
        reading.bad_cells += found.bad_cells
        reading.doubts += found.doubts
    if not reading.channels:
        raise refusals[0]
    reading.doubts += [f"Left out: {error}" for error in refusals]
    return reading


def stem(name: str) -> str:
    """A file's name without its extensions."""
    return re.sub(r"(\.(?!\d+(\.|$))[A-Za-z0-9]{1,7})+$", "", PurePath(name).name)


@dataclass
class TableReader:
    table: Table
    source: Source
    zone: str
    lone_step: float | None
    file: str

    def read(self) -> Reading:
        table, time = self.table, self.source.time
        for value in self.source.values:
            for column in value.column:
                table.require(column)
        if not len(table):
            raise InputError(f"{table.name}: there are no rows under the header. Fetch it again.")
        self.timing = Timing.of(table, time, time.zone or self.zone)
        self.reading = Reading(bad_cells=table.bad_cells + self.timing.bad_cells)
        self.cells = self.bad = 0
        for value in self.source.values:
            self.reading.channels += self._channels(value)
        self.reading.bad_cells = list(dict.fromkeys(self.reading.bad_cells))
        self._refuse_if_mostly_bad()
        return self.reading

    def _refuse_if_mostly_bad(self) -> None:
        if self.bad > self.cells / 2 and self.reading.bad_cells:
            cell = self.reading.bad_cells[-1]
            raise InputError(
                f'{self.table.name}: most values cannot be read, like "{cell.text}" on line {cell.line} '
                f'of column "{cell.column_name}" ({cell.problem}). Check the column, or fetch the file again.'
            )
        if not self.reading.channels:
            raise InputError(
                f"{self.table.name}: the columns that are read hold no value. Check their names."
            )

    def _channels(self, value: Value) -> Iterator[Channel]:
        parts: dict[str, list[Channel]] = defaultdict(list)
        groups = list(self._groups(value))
        for column in value.column:
            numbers = read_numbers(self.table, column, self.source.decimal)
            self.reading.bad_cells += numbers.bad_cells
            for name, register, rows in groups:
                part = self._part(value, column, rows, numbers.values[rows], name, register)
                bad = int(numbers.bad[rows].sum())
                self.bad, self.cells = self.bad + bad, self.cells + bad + len(part.rows)
                if len(part.rows):
                    parts[name].append(part)
        for registers in parts.values():
            yield from (part for part in registers if part.counter)
            if intervals := [part for part in registers if not part.counter]:
                yield added_up(intervals)

    def _groups(self, value: Value) -> Iterator[tuple[str, str, Rows]]:
        """The name, register and rows of each series that a value holds."""
        table = self.table
        fields = [field for field in FIELD.findall(value.name) if field != "file"]
        columns = {column: distinct(table[column]) for column in [*fields, *value.where]}
        if not columns:
            yield value.name.replace("{file}", self.file), "", slice(None)
            return
        codes = pd.DataFrame({column: which for column, (_, which) in columns.items()})
        for column, wanted in value.where.items():
            texts = columns[column][0]
            matching = [i for i, text in enumerate(texts) if fold(text) in map(fold, wanted)]
            codes = codes[codes[column].isin(matching)]
            if not matching:
                self.reading.doubts.append(
                    f'{table.name}: no row has "{wanted[0]}" in column "{column}". {suggest(wanted[0], texts)}'
                )
        groups = codes.groupby(list(columns), sort=False)
        limits.at_most(limits.SERIES, groups.ngroups, "series", table.name)
        for key, group in groups:
            cells = {column: columns[column][0][code] for column, code in zip(columns, key, strict=True)}
            rows = group.index.to_numpy()
            if blank := next((field for field in fields if not cells[field]), None):
                self.reading.bad_cells += table.blame(
                    blank, table[blank], self._mask(rows), "names no series"
                )
                continue
            name = FIELD.sub(lambda found, cells=cells: cells.get(found[1], self.file), value.name)  # type: ignore[misc]
            yield name, " ".join(fold(cells[column]) for column in value.where), rows

    def _mask(self, rows: Rows) -> np.ndarray:
        mask = np.zeros(len(self.table), bool)
        mask[rows] = True
        return mask

    def _part(
        self, value: Value, column: str, rows: Rows, values: np.ndarray, name: str, register: str
    ) -> Channel:
        """One column's rows of one register."""
        if value.unit is None and units_of(value.quantity):
            raise InputError(f'{self.table.name}: column "{column}" needs a unit in site.yaml.')
        unit = UNITS.get(value.unit or "")
        values = values * value.scale if unit is None else values * (value.scale * unit.factor) + unit.shift
        counter = bool(value.cumulative)
        marks: Marks = "instant" if counter else value.marks or self.source.time.marks or "start"
        times = self.timing.intervals(rows, marks, self.lone_step)
        if unit and unit.energy and value.quantity == "power" and not counter:
            if marks == "instant":
                raise InputError(
                    f'{self.table.name}: energy in column "{column}" belongs to an interval, not an instant.\n'
                    "Set  marks: start  or  marks: end  in site.yaml, or for a counter  cumulative: true."
                )
            values *= HOUR / (times["end"] - times["start"])
        timeless = np.isnan(times["start"] + times["end"] + times.get("issued", 0))
        self._blame_skipped_hour(rows, timeless, values)
        note = np.zeros(len(values), np.int8)
        frame = pd.DataFrame(
            {"line": self.table.lines[rows], **times, "value": values, "note": note}, copy=False
        )
        if (unusable := timeless | np.isnan(values)).any():
            frame = frame[~unusable]
        return Channel(name, value.quantity, value.unit, frame, counter, f"{column} {register}".strip())

    def _blame_skipped_hour(self, rows: Rows, timeless: np.ndarray, values: np.ndarray) -> None:
        at = self.timing.at
        skipped = timeless & ~np.isnan(at.stamps.clock[rows])
        if skipped.any() and not self.timing.issued:
            bad = self._mask(np.arange(len(self.table))[rows][skipped])
            self.reading.bad_cells += at.blame(bad, f"the clocks of {at.zone} skipped this time")
