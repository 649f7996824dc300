"""A turbine's normal power curve, by change-point grouping and quartiles (after Shen, Fu and Zhou 2019)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BIN_WIDTH = 0.5  # m/s
FEWEST_IN_BIN = 15
FEWEST_BINS = 4


@dataclass(frozen=True)
class PowerCurve:
    """At each wind speed, the usual power and its spread, in kW."""

    speed: np.ndarray
    median: np.ndarray
    spread: np.ndarray  # the interquartile range
    rated: float

    @classmethod
    def learn(cls, speed: np.ndarray, power: np.ndarray, capacity: float | None) -> Self | None:
        """None while there are too few readings, or none of a turning turbine."""
        if len(power) < FEWEST_BINS * FEWEST_IN_BIN:
            return None
        rated = capacity or float(np.quantile(power, 0.995))
        bins = (speed / BIN_WIDTH).astype(np.int16)
        order = np.argsort(bins, kind="stable")
        points = []
        for members in np.split(order, np.flatnonzero(np.diff(bins[order])) + 1):
            if len(members) >= FEWEST_IN_BIN:
                members = members[np.argsort(-power[members], kind="stable")]
                points.append(members[_normal_group(power[members], rated)])
        if len(points) < FEWEST_BINS or rated <= 0:
            return None
        centres = np.array([speed[members].mean() for members in points])
        found = np.array([power[members[len(members) // 2]] for members in points])
        # Power does not fall as the wind rises, so a bin that is mostly faults yields to its neighbours.
        median = np.maximum.accumulate(_smoothed(found))
        # Quartiles are taken around the curve, so that its slope within a bin does not widen them.
        around = [power[members] - np.interp(speed[members], centres, found) for members in points]
        spread = _smoothed(np.array([_spread(np.sort(each)) for each in around]))
        return cls(centres, median, spread, rated)

    def at(self, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The median, and the spread below and above it.

        Beyond the speeds seen so far, all that is assumed is that power rises with the wind.
        """
        below = np.interp(speed, self.speed, self.spread, left=np.inf)
        above = np.interp(speed, self.speed, self.spread, right=np.inf)
        return np.interp(speed, self.speed, self.median, left=0), below, above


def _spread(ordered: np.ndarray) -> float:
    return abs(ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4])


def _smoothed(values: np.ndarray) -> np.ndarray:
    """A running median of five, which leaves a rising sequence as it is."""
    return np.median(sliding_window_view(np.pad(values, 2, "edge"), 5), axis=1)


def _normal_group(falling: np.ndarray, rated: float) -> slice:
    """Of a bin's powers in falling order, those left once the stacks below or above them are cut off."""
    first, end = 0, len(falling)
    while cut := _change_point(falling[first:end], rated):
        if 2 * cut >= end - first:
            end = first + cut
        else:
            first += cut
    return slice(first, end)


def _change_point(falling: np.ndarray, rated: float) -> int:
    """Where the variance on the two sides is least, if they are two groups far apart; else 0."""
    count = len(falling)
    if count < FEWEST_IN_BIN:
        return 0
    sizes = np.arange(1, count)
    sums = np.cumsum(falling - falling.mean())[:-1]
    cut = int(np.argmax(sums**2 / (sizes * (count - sizes)))) + 1
    upper, lower = falling[:cut], falling[cut:]
    kept = upper if 2 * cut >= count else lower
    return cut if upper.mean() - lower.mean() > max(4 * _spread(kept), 0.1 * rated) else 0
