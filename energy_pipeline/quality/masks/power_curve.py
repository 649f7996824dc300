"""A turbine's normal power curve, by change-point grouping and quartiles (after De Grève et al. 2020)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BIN_WIDTH = 0.5  # m/s
MIN_PER_BIN = 15
MIN_BINS = 4
MAX_CUT_IN = 6.0  # m/s; any working turbine produces power at this speed

# As shares of rated power:
IDLE = 0.005
MAX_DROP = 0.02  # how far the curve may fall from one bin to the next


@dataclass(frozen=True)
class PowerCurve:
    """At each wind speed, the usual power and its spread, in kW."""

    speed: np.ndarray
    median: np.ndarray
    spread: np.ndarray  # the interquartile range
    rated: float

    @classmethod
    def fit(cls, speed: np.ndarray, power: np.ndarray, capacity: float | None) -> Self | None:
        """Fits a curve to wind speeds in m/s and powers in kW.

        Returns None if there are too few readings, or too few in which the turbine runs.
        """
        if len(power) < MIN_BINS * MIN_PER_BIN:
            return None
        rated = capacity or float(np.quantile(power, 0.995))
        turning = (power > IDLE * rated) | (speed < MAX_CUT_IN)
        speed, power = speed[turning], power[turning]
        groups = list(_normal_groups(speed, power, rated))
        medians = np.array([power[group[len(group) // 2]] for group in groups])
        kept = _rising(medians, [len(group) for group in groups], MAX_DROP * rated)
        if len(kept) < MIN_BINS or rated <= 0:
            return None
        groups, median = [groups[i] for i in kept], medians[kept]
        centres = np.array([speed[group].mean() for group in groups])
        # Quartiles are taken around the curve, so that its slope within a bin does not widen them.
        around = [np.sort(power[group] - np.interp(speed[group], centres, median)) for group in groups]
        spread = np.array([each[3 * len(each) // 4] - each[len(each) // 4] for each in around])
        # Bins are too wide for the sharp bend at rated power, so each takes the largest spread of itself and
        # its neighbours.
        return cls(centres, median, sliding_window_view(np.pad(spread, 1), 3).max(axis=1), rated)

    def at(self, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The median, and the spread below and above it.

        Beyond the speeds seen so far, all that is assumed is that power rises with the wind.
        """
        below = np.interp(speed, self.speed, self.spread, left=np.inf)
        above = np.interp(speed, self.speed, self.spread, right=np.inf)
        return np.interp(speed, self.speed, self.median, left=0), below, above


def _normal_groups(speed: np.ndarray, power: np.ndarray, rated: float) -> Iterator[np.ndarray]:
    """For each speed bin, its readings in descending order of power, without outlying groups."""
    bins = (speed / BIN_WIDTH).astype(np.int16)
    order = np.argsort(bins, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(bins[order])) + 1):
        if len(group) >= MIN_PER_BIN:
            group = group[np.argsort(-power[group], kind="stable")]
            while side := _normal_side(power[group], rated):
                group = group[side]
            yield group


def _normal_side(descending: np.ndarray, rated: float) -> slice | None:
    """Splits the powers where the variance within the two sides is least, and returns the normal side.

    Returns None unless the two sides are far apart.
    """
    count = len(descending)
    if count < MIN_PER_BIN:
        return None
    sizes = np.arange(1, count)
    sums = np.cumsum(descending - descending.mean())[:-1]
    cut = int(np.argmax(sums**2 / (sizes * (count - sizes)))) + 1
    # Faults lower power far more often than they raise it, so the upper side need not be the larger.
    side = slice(cut) if 3 * cut >= count else slice(cut, None)
    # The spread is the shortest range that holds half of the values, which outliers do not widen.
    kept = descending[side]
    width = np.min(kept[: len(kept) - len(kept) // 2] - kept[len(kept) // 2 :])
    return side if descending[:cut].mean() - descending[cut:].mean() > max(5 * width, 0.1 * rated) else None


def _rising(medians: np.ndarray, sizes: list[int], max_drop: float) -> list[int]:
    """The bins with the most readings in total along which power rises. The other bins are mostly faults."""
    chains: list[tuple[int, list[int]]] = []
    for i, median in enumerate(medians):
        fitting = (chain for j, chain in enumerate(chains) if medians[j] <= median + max_drop)
        size, bins = max(fitting, default=(0, []))
        chains.append((size + sizes[i], [*bins, i]))
    return max(chains, default=(0, []))[1]
