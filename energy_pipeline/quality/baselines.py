"""Baselines of a series, each from the days before a reading only, and runs of consecutive readings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from energy_pipeline.durations import DAY_US
from energy_pipeline.quality.masks.gridded import GriddedSeries, Mask
from energy_pipeline.quality.rows import NEVER, Rows

RECENT_DAYS = 28
SAME_TIME_DAYS = 14
LARGE_KW = 2.0  # no home draws this much all night


class Earlier:
    """Order statistics of the `count` entries before each one, along the first axis.

    They are NaN where fewer than `fewest` of those entries are known.
    """

    def __init__(self, values: np.ndarray, count: int, fewest: int = 1) -> None:
        padded = np.concatenate([np.full((count, *values.shape[1:]), np.nan), values[:-1]])
        self._sorted = np.sort(sliding_window_view(padded, count, axis=0), axis=-1)
        self._last = (~np.isnan(self._sorted)).sum(axis=-1) - 1
        self._enough = self._last + 1 >= fewest

    def _at(self, rank: np.ndarray) -> np.ndarray:
        return np.where(self._enough, np.take_along_axis(self._sorted, rank[..., None], -1)[..., 0], np.nan)

    @property
    def median(self) -> np.ndarray:
        return self._at(self._last // 2)

    @property
    def high(self) -> np.ndarray:
        """The third highest, so that two faulty days do not move it. Of under five entries, a higher one."""
        return self._at(self._last - np.clip(self._last // 2, 0, 2))

    @property
    def low(self) -> np.ndarray:
        """The third lowest, likewise."""
        return self._at(np.clip(self._last // 2, 0, 2))


@dataclass(frozen=True)
class Usual:
    """For each row, statistics of the 28 days before its day. NaN on the first day."""

    peak: np.ndarray  # the third highest daily maximum
    record: np.ndarray  # the highest that `peak` has ever been
    mean: np.ndarray  # the median of the daily means
    night: np.ndarray  # the median of the daily minima
    floor: np.ndarray  # the third lowest daily minimum

    @classmethod
    def before(cls, rows: Rows) -> Self:
        days = Runs.of_equal(rows.start // DAY_US)
        firsts, size = days.firsts, np.abs(rows.value)
        peak = Earlier(np.maximum.reduceat(size, firsts), RECENT_DAYS).high
        means = Earlier(np.add.reduceat(size, firsts) / days.lengths, RECENT_DAYS)
        lows = Earlier(np.minimum.reduceat(rows.value, firsts), RECENT_DAYS)
        daily = peak, np.fmax.accumulate(peak), means.median, lows.median, lows.low
        return cls(*(np.repeat(figure, days.lengths) for figure in daily))


def same_time_of_day(series: GriddedSeries, fewest_days: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each step, the low, median and high value at that time of day in the two weeks before."""
    per_day = DAY_US // series.steps.length
    days = np.pad(series.value, (0, -len(series) % per_day), constant_values=np.nan).reshape(-1, per_day)
    earlier = Earlier(days, SAME_TIME_DAYS, fewest_days)
    low, median, high = (
        figure.ravel()[: len(series)] for figure in (earlier.low, earlier.median, earlier.high)
    )
    return low, median, high


def times_at(clock: np.ndarray, index: np.ndarray) -> np.ndarray:
    """When the readings at `index` were known; NEVER for those that have not come."""
    return np.append(clock, NEVER).take(index, mode="clip")


class Runs:
    """Stretches of consecutive readings. `firsts` and `lengths` are by run, the other arrays by reading."""

    def __init__(self, opens: np.ndarray) -> None:
        self._opens, self.firsts = opens, np.flatnonzero(opens)
        self.lengths = np.diff(self.firsts, append=len(opens))

    @cached_property
    def run(self) -> np.ndarray:
        return np.cumsum(self._opens) - 1

    @cached_property
    def first(self) -> np.ndarray:
        return self.firsts[self.run]

    @cached_property
    def after(self) -> np.ndarray:
        """The index just past the end of the reading's run."""
        return (self.firsts + self.lengths)[self.run]

    @cached_property
    def count(self) -> np.ndarray:
        """The run's readings so far."""
        return np.arange(1, len(self._opens) + 1) - self.first

    @classmethod
    def of_equal(cls, values: np.ndarray) -> Self:
        return cls(np.append(True, values[1:] != values[:-1]))

    def mask(self, reason: str, suspect: np.ndarray, evidence: np.ndarray, clock: np.ndarray) -> Mask:
        """Masks the `suspect` readings of each run that holds `evidence` of a fault.

        A reading is masked from the `clock` time of its run's first evidence, or from its own if that is
        later. It is settled once it is masked or its run has ended.
        """
        index, never = np.arange(len(clock)), len(clock)
        if not evidence.any():
            return Mask.clear(reason, times_at(clock, np.where(suspect, self.after, index)))
        confirmed = np.minimum.reduceat(np.where(evidence, index, never), self.firsts)[self.run]
        masked = np.where(suspect, np.maximum(confirmed, index), never)
        settled = np.where(suspect, np.minimum(masked, self.after), index)
        return Mask(reason, times_at(clock, masked), times_at(clock, settled))
