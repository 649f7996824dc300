"""Baselines of a series, each from the days before a reading only, and runs of consecutive readings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from energy_pipeline.durations import DAY_US
from energy_pipeline.quality.rows import Rows

RECENT_DAYS = 28
LARGE_KW = 2.0  # no home draws this much all night


class TrailingRanks:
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
class Baseline:
    """For each row, statistics of the 28 days before its day. NaN on the first day."""

    peak: np.ndarray  # the third highest daily maximum
    ordinary_peak: np.ndarray  # the same, such that spikes do not raise it however many days have one
    mean: np.ndarray  # the median of the daily means
    night: np.ndarray  # the median of the daily minima
    floor: np.ndarray  # the third lowest daily minimum

    @classmethod
    def before(cls, rows: Rows) -> Self:
        days = Runs.of_equal(rows.start // DAY_US)
        firsts, size = days.firsts, np.abs(rows.value)
        figures = (
            np.maximum.reduceat(size, firsts),
            np.maximum.reduceat(np.minimum(size, np.append(size[0], size[:-1])), firsts),
            np.add.reduceat(size, firsts) / days.lengths,
            np.minimum.reduceat(rows.value, firsts),
        )
        ranks = TrailingRanks(np.column_stack(figures), RECENT_DAYS)
        (peak, held_twice, _, _), (median_peak, _, mean, night) = ranks.high.T, ranks.median.T
        daily = peak, np.minimum(held_twice, median_peak), mean, night, ranks.low[:, -1]
        return cls(*(np.repeat(figure, days.lengths) for figure in daily))


def records_before(daily_peaks: np.ndarray) -> np.ndarray:
    """For each day, the highest that a Baseline's `peak` has been."""
    return np.fmax.accumulate(TrailingRanks(daily_peaks, RECENT_DAYS).high)


class Runs:
    """Stretches of consecutive readings. `firsts` and `lengths` are by run, the other arrays by reading."""

    def __init__(self, opens: np.ndarray) -> None:
        self.opens, self.firsts = opens, np.flatnonzero(opens)
        self.lengths = np.diff(self.firsts, append=len(opens))

    @cached_property
    def run(self) -> np.ndarray:
        return np.cumsum(self.opens) - 1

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
        return np.arange(1, len(self.opens) + 1) - self.first

    @classmethod
    def of_equal(cls, values: np.ndarray) -> Self:
        return cls(np.append(True, values[1:] != values[:-1]))
