"""Reads one column's rows of one register as a channel, in the standard unit and on its intervals."""

from functools import cached_property

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.inference import units
from energy_pipeline.ingest.inference.cumulative import counter_likelihood
from energy_pipeline.ingest.inference.row_times import RowTimes
from energy_pipeline.ingest.parsing.steps import is_written_on_change
from energy_pipeline.ingest.parsing.table import AmbiguityError, LeftOut, RowIndex
from energy_pipeline.ingest.reading.channels import PROVISIONAL, Channel
from energy_pipeline.ingest.reading.odd_rows import (
    is_coarser,
    total_rows,
    with_skipped_hour,
    with_standstills,
)
from energy_pipeline.ingest.reading.selecting import RegisterRows, RowSelector
from energy_pipeline.site.sources import Marks, Source, Value
from energy_pipeline.site.units import POWERS, UNITS, Unit, units_of

NO_CONVERSION = Unit("", "")
JUDGED_ROWS = 100_000  # by which a counter is told


class RegisterReader:
    """It adds its warnings, bad cells and rows left out to those of `selector`."""

    def __init__(
        self, selector: RowSelector, source: Source, row_times: RowTimes, default_step: float | None
    ) -> None:
        self.selector, self.source, self.row_times, self.default_step = (
            selector,
            source,
            row_times,
            default_step,
        )
        self.table, self.clock, self.parsed = selector.table, selector.clock, selector.parsed
        self.estimated = units.estimated_rows(self.table)
        self._notes = np.where(units.provisional_rows(self.table), PROVISIONAL, self.estimated).astype(
            np.int8
        )
        self._last_times: tuple[object, dict[str, np.ndarray]] = None, {}

    def read(self, value: Value, column: str, group: RegisterRows, values: np.ndarray) -> Channel:
        """One column's rows of one register."""
        rows = group.rows
        unit, factor = self._unit(value, column, rows)
        values = values * (value.scale * factor) + unit.shift
        is_energy = unit.energy and value.quantity in POWERS
        counter = is_energy and value.quantity == "power" and self._is_counter(value, column, rows, values)
        if value.quantity == "power" and not (counter or self.row_times.until or self.row_times.issued):
            rows, values = self._readings_only(rows, values, is_energy=is_energy)
        marks = "instant" if counter else self._marks(value, column, is_energy=is_energy)
        times = self._intervals(rows, marks)
        if counter and self.row_times.until:  # a reading for a period is taken at its end
            times = dict.fromkeys(times, self._intervals(rows, "start")["end"])
        elif value.quantity == "power" and marks == "start" and not is_energy:
            times = self._held_if_on_change(value, column, rows, values, times)
        skipped = self._skipped(rows, times)
        if is_energy and not counter:
            if skipped.any():
                times, values = self._keep_skipped_hour(rows, times, values, marks)
            values *= HOUR_SECONDS / (times["end"] - times["start"])
        elif skipped.any():
            problem = f"the clocks of {self.row_times.at.zone} skipped this time"
            bad = self.selector.mask(self._positions(rows)[skipped])
            self.parsed.bad_cells += self.row_times.at.bad_cells_at(bad, problem)
        note = self._notes[rows]
        columns = {"line": self.table.lines[rows], **times, "value": values, "note": note}
        if counter and (value.marks or self.row_times.marks) == "change":
            columns = with_standstills(columns)
            times, values = {edge: columns[edge] for edge in times}, columns["value"]
        register, first_start = f"{column} {group.register}".strip(), np.fmin.reduce(times["start"])
        part = Channel(group.name, value.quantity, columns, counter, register, first_start)
        if not (unusable := np.isnan(sum(times.values(), values))).any():
            return part
        if self.row_times.until:
            spanning = np.isnan(times["end"]) & ~np.isnan(times["start"])
            self._leave_out(columns["line"][spanning], "they span shorter rows, as totals do")
        return part.where(~unusable)

    def _positions(self, rows: RowIndex) -> np.ndarray:
        return np.arange(len(self.table))[rows]

    def _leave_out(self, lines: np.ndarray, why: str) -> None:
        if len(lines):
            more = f" and {len(lines) - 1:,} more" * (len(lines) > 1)
            self.parsed.left_out.append(LeftOut(f"line {lines.min()}{more}", why))

    def _readings_only(
        self, rows: RowIndex, values: np.ndarray, *, is_energy: bool
    ) -> tuple[RowIndex, np.ndarray]:
        """Without totals, and without the rows between the values of a column that has a longer step."""
        clock = self.clock[rows]
        if is_coarser(clock, values) and not (self.source.time.step or self.row_times.at.stamps.period):
            dropped = np.flatnonzero(np.isnan(values))
        else:
            dropped = total_rows(clock, values) if is_energy else np.empty(0, int)
            self._leave_out(self.table.lines[rows][dropped], "totals of the other rows")
        return (
            (np.delete(self._positions(rows), dropped), np.delete(values, dropped))
            if len(dropped)
            else (rows, values)
        )

    def _held_if_on_change(
        self, value: Value, column: str, rows: RowIndex, values: np.ndarray, times: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The samples decide if the source names no marks. If it does, they can only warn."""
        starts, time = times["start"], self.row_times
        has_pauses = np.count_nonzero(times["end"][:-1] != starts[1:]) > len(starts) / 50
        if (
            not has_pauses
            or time.until
            or time.issued
            or time.settings.step
            or self.source.absent_rows == "zero"
        ):
            return times
        if not is_written_on_change(starts, values):
            return times
        if not (value.marks or time.settings.marks):
            return self._intervals(rows, "change")
        self.parsed.warnings.append(
            f'{self.table.name}: column "{column}" looks written on change, and its pauses count as gaps. If '
            "each value holds until the next, set  marks: change  in site.yaml, and if not,  step:"
        )
        return times

    def _skipped(self, rows: RowIndex, times: dict[str, np.ndarray]) -> np.ndarray:
        """Which rows have a time that the clocks skipped."""
        return np.isnan(times["start"]) & self.selector.timed[rows] & (not self.row_times.issued)

    def _keep_skipped_hour(
        self, rows: RowIndex, times: dict[str, np.ndarray], amounts: np.ndarray, marks: Marks
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        at = self.row_times.at
        ends = marks == "end" and not (at.stamps.period or self.row_times.until)
        times, amounts, moved = with_skipped_hour(self.clock[rows], times, amounts, at.zone, ends=ends)
        if len(moved):
            self.parsed.warnings.append(
                f"{self.table.name}, line {self.table.lines[rows][moved].min()}: there is energy at a time "
                f"that the clocks of {at.zone} skipped. It counts in the hour after. If the file keeps "
                "winter time all year, give its zone, like Etc/GMT-1 for UTC+1."
            )
        return times, amounts

    def _intervals(self, rows: RowIndex, marks: Marks) -> dict[str, np.ndarray]:
        """The rows' intervals. The last result is cached, as a file's meters mostly share timestamps."""
        stamps = marks, self.row_times.cache_key(rows)
        if stamps != self._last_times[0]:
            self._last_times = stamps, self.row_times.intervals(rows, marks, self.default_step)
        return self._last_times[1]

    @cached_property
    def _unit_columns(self) -> list[str]:
        return units.unit_columns(self.table)

    def _unit(self, value: Value, column: str, rows: RowIndex) -> tuple[Unit, float | np.ndarray]:
        """The unit, and what turns the rows into its standard."""
        if value.unit or not (fitting := units_of(value.quantity)):
            unit = UNITS.get(value.unit or "", NO_CONVERSION)
            return unit, unit.factor
        name, factors = units.stated_unit(self.table, column) or units.merged_unit(self.table, column), None
        if not name:
            name = units.implied_unit(self.table, column, rows, self._unit_columns)
            factors = units.row_factors(self.table, column, rows, self._unit_columns)
        if name not in fitting or (value.cumulative and not UNITS[name].energy):
            raise AmbiguityError.of_unit(self.table.name, column, fitting)
        return UNITS[name], UNITS[name].factor * (1 if factors is None else factors)

    def _is_counter(self, value: Value, column: str, rows: RowIndex, values: np.ndarray) -> bool:
        if value.cumulative is False or value.place or (value.cumulative and value.scale > 0):
            return bool(value.cumulative)
        clock, values = self.clock[rows][:JUDGED_ROWS], values[:JUDGED_ROWS]
        # With a unit in site.yaml, energy is per interval unless the values are surely a counter's.
        accepted = ("surely",) if value.unit and not value.cumulative else ("surely", "likely")
        if value.scale < 0 and counter_likelihood(-values, clock, column) in accepted:
            raise InputError(
                f'{self.table.name}: column "{column}" is a counter, and a negative scale makes it fall. '
                "Leave out the minus, and give what is fed in a series of its own, of a generating kind."
            )
        if value.cumulative:
            return True
        likelihood = counter_likelihood(values, clock, column)
        counter = likelihood in accepted
        if likelihood != "no":
            sign = "moves" if likelihood == "maybe" else "keeps rising,"
            self.parsed.warnings.append(
                f'{self.table.name}: column "{column}" {sign} like a counter. It is read as '
                f"{'a counter' if counter else 'energy per interval'}. Settle it with  cumulative: true  or  "
                "cumulative: false  in this value in site.yaml."
            )
        return counter

    def _marks(self, value: Value, column: str, *, is_energy: bool) -> Marks:
        marks = value.marks or self.row_times.marks
        if self.row_times.marks_warning and not value.marks:
            self.parsed.warnings.append(self.row_times.marks_warning)
        if is_energy and marks in ("instant", "change"):
            raise InputError(
                f'{self.table.name}: energy in column "{column}" belongs to an interval, not an instant.\n'
                "Set  marks: start  or  marks: end  in site.yaml, or for a counter  cumulative: true."
            )
        return marks
