"""Great Expectations on the readings themselves: their range, their timestamps and their gaps.

One validation covers a whole batch of series, since each call costs tens of milliseconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_US
from energy_pipeline.quality.baselines import Runs, records_before
from energy_pipeline.quality.checks.days import Earlier
from energy_pipeline.quality.checks.expectations import Expectations, failing_rows
from energy_pipeline.quality.limits import value_limits
from energy_pipeline.quality.raw_readings import RawSeries
from energy_pipeline.quality.resample import ResamplingWeights, Steps, resampling_weights
from energy_pipeline.quality.rows import Rows, expand
from energy_pipeline.quality.series_rules import INTERPOLATED_WITHIN, SeriesRules, usable_rows

AT_LEAST = "ExpectColumnPairValuesAToBeGreaterThanB"
WITHIN_LIMITS: Expectations = [
    (AT_LEAST, {"column_A": "value", "column_B": "lowest", "or_equal": True}),
    (AT_LEAST, {"column_A": "highest", "column_B": "value", "or_equal": True}),
]
ONE_VALUE_PER_TIME: Expectations = [("ExpectColumnValuesToBeUnique", {"column": "time"})]
NO_GAPS: Expectations = [("ExpectColumnValuesToNotBeNull", {"column": "value"})]
SIGNIFICANT_BITS = 30  # two values that agree to about nine digits are the same

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class ChannelTables:
    """One quantity of one series, as the tables that the expectations look at."""

    name: str
    quantity: str
    earlier: Earlier  # the tables begin where these days end
    raw_starts: np.ndarray
    rows: Rows  # see usable_rows
    first_checked: int  # the first of those rows that is in `limits`
    weights: ResamplingWeights  # from those rows to the site's steps
    corrected: np.ndarray  # the steps that the operator has corrected or excluded
    limits: Columns  # by row: value, lowest and highest
    timed_values: Columns  # time and raw row: one for each different value that a delivery has for a time
    intervals: Columns  # by step: its value, NaN in a gap, and its number

    @classmethod
    def of(
        cls, series: RawSeries, quantity: str, earlier: Earlier, rules: SeriesRules, steps: Steps, now: int
    ) -> Self:
        raw = series.rows[quantity]
        rows = usable_rows(raw, quantity, steps, now)
        weights = resampling_weights(rows, steps, INTERPOLATED_WITHIN)
        corrected = rules.corrected_steps(quantity, rows, steps, now)
        first = int(np.searchsorted(rows.end, earlier.until))
        lowest, highest = value_limits(quantity, rules.settings, _records(rows, earlier)[first:])
        intervals = _intervals(weights, weights.mean(rows.value, quantity), corrected)
        is_new = steps.start(intervals["step"]) >= earlier.until
        return cls(
            series.name,
            quantity,
            earlier,
            raw.start,
            rows,
            first,
            weights,
            np.array(list(corrected), np.int64),
            limits={"value": rows.value[first:], "lowest": lowest, "highest": highest},
            timed_values=_timed_values(raw, series.deliveries[quantity]),
            intervals={name: column[is_new] for name, column in intervals.items()},
        )


@dataclass(frozen=True)
class ChannelFaults:
    """The positions of the rows that failed, in each of a channel's tables."""

    impossible: np.ndarray
    repeated: np.ndarray
    gaps: np.ndarray


def find_faults(channels: Sequence[ChannelTables]) -> list[ChannelFaults]:
    """The few rows that are added to series that were validated before are screened first."""
    if not channels:
        return []
    screen = all(len(channel.earlier.days["day"]) for channel in channels)
    # Each channel's times get a range of their own, so that one column can be unique for all.
    offsets = np.cumsum([0, *(channel.timed_values["time"][-1] + 1 for channel in channels)])
    times = [{"time": c.timed_values["time"] + offset} for c, offset in zip(channels, offsets, strict=False)]
    failing = (
        _failing("range", [channel.limits for channel in channels], WITHIN_LIMITS, screen),
        _failing("unique_stamps", times, ONE_VALUE_PER_TIME, screen),
        _failing("completeness", [channel.intervals for channel in channels], NO_GAPS, screen),
    )
    return [ChannelFaults(*positions) for positions in zip(*failing, strict=True)]


def _records(rows: Rows, earlier: Earlier) -> np.ndarray:
    """For each row, the record of the days before its day."""
    days, stored = Runs.of_equal(rows.start // DAY_US), earlier.days
    day, peaks = rows.start[days.firsts] // DAY_US, np.maximum.reduceat(np.abs(rows.value), days.firsts)
    has_rows, is_new = ~np.isnan(stored["highest"]), day >= earlier.until // DAY_US
    all_days = np.append(stored["day"][has_rows], day[is_new])
    all_peaks = np.append(np.maximum(stored["highest"], -stored["lowest"])[has_rows], peaks[is_new])
    return np.repeat(
        records_before(all_peaks).take(np.searchsorted(all_days, day), mode="clip"), days.lengths
    )


def _failing(name: str, tables: list[Columns], expectations: Expectations, screen: bool) -> list[np.ndarray]:
    """Validates the tables end to end, and returns the failing positions within each."""
    joined = pd.DataFrame({c: np.concatenate([table[c] for table in tables]) for c in tables[0]}, copy=False)
    starts = np.cumsum([0, *(len(next(iter(table.values()))) for table in tables)])
    failing = failing_rows(name, joined, expectations, screen=screen)
    parts = np.split(failing, np.searchsorted(failing, starts[1:-1]))
    return [part - start for part, start in zip(parts, starts, strict=False)]


def _timed_values(raw: Rows, deliveries: np.ndarray) -> Columns:
    """Time is cut at every row's edges, and the pieces are numbered. A piece's last row is the one in use.

    Each delivery is numbered apart from the others, and instants apart from intervals.
    """
    if np.all(raw.start[1:] >= raw.end[:-1]) and np.all(raw.start[1:] > raw.start[:-1]):
        return {"time": np.arange(len(raw)), "row": np.arange(len(raw))}
    instant = raw.start == raw.end
    edges = np.unique(np.concatenate([raw.start, raw.end]))
    first = np.searchsorted(edges, raw.start)
    row, offset = expand(np.searchsorted(edges, raw.end) - first + instant)
    mantissa, exponent = np.frexp(raw.value)
    rounded = np.ldexp(np.round(mantissa * 2**SIGNIFICANT_BITS), exponent - SIGNIFICANT_BITS)
    apart = 2 * np.unique(deliveries, return_inverse=True)[1] + instant
    time = apart[row] * len(edges) + first[row] + offset
    timed_values = pd.DataFrame({"time": time, "value": rounded[row], "row": row})
    timed_values = timed_values.drop_duplicates(["time", "value"], keep="last").sort_values(
        "time", kind="stable"
    )
    return {"time": timed_values["time"].to_numpy(), "row": timed_values["row"].to_numpy()}


def _intervals(weights: ResamplingWeights, values: np.ndarray, corrected: dict[int, float | None]) -> Columns:
    """Every step from the first that has a value, measured or corrected, to the last."""
    if not len(weights.steps):
        return {"value": np.zeros(0), "step": np.zeros(0, np.int64)}
    ends = [weights.steps[0], weights.steps[-1], *(step for step, kw in corrected.items() if kw is not None)]
    numbers = np.arange(min(ends), max(ends) + 1)
    gridded = np.full(len(numbers), np.nan)
    gridded[weights.steps - numbers[0]] = values
    return {"value": gridded, "step": numbers}
