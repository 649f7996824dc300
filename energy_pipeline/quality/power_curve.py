"""A turbine's normal power curve, by change-point grouping and quartiles (after Shen, Fu and Zhou 2019)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

BIN_WIDTH = 0.5  # m/s
FEWEST_IN_BIN = 15
FEWEST_BINS = 4
FENCE = 3.0  # interquartile ranges beyond a quartile: Tukey's "far out"
LEAST_MARGIN = 0.025  # of rated power


@dataclass(frozen=True)
class PowerCurve:
    """At each wind speed, the usual power and the range of normal power, in kW."""

    speed: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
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
        # Power does not fall as the wind rises, so a bin that is mostly stopped or curtailed is overruled.
        found = np.array([power[members[len(members) // 2]] for members in points])
        median = np.maximum.accumulate(found)
        # Quartiles are taken around the curve, so that its slope within a bin does not widen them.
        around = [power[members] - np.interp(speed[members], centres, found) for members in points]
        lower, upper = np.array([np.sort(a)[[len(a) // 4, 3 * len(a) // 4]] for a in around]).T
        margin = np.maximum(FENCE * (upper - lower), LEAST_MARGIN * rated)
        return cls(centres, median + lower - margin, median, median + upper + margin, rated)

    def at(self, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Low, median and high. Beyond the speeds seen so far, only that power rises with wind is assumed."""
        low = np.interp(speed, self.speed, self.low, left=-np.inf)
        high = np.interp(speed, self.speed, self.high, right=np.inf)
        return low, np.interp(speed, self.speed, self.median, left=0), high


def _normal_group(falling: np.ndarray, rated: float) -> slice:
    """Of a bin's powers in falling order, those left once the stacks below or above them are cut off."""
    first, end = 0, len(falling)
    while cut := _change_point(falling[first:end], rated):
        if cut >= 0.25 * (end - first):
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
    kept = upper if cut >= 0.25 * count else lower
    return cut if upper.mean() - lower.mean() > max(5 * kept.std(), 0.1 * rated) else 0
