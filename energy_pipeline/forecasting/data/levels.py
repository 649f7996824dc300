"""The quantile levels that a forecast is worked out at."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.stable_ids import stable_id


@stable_id("Levels")
@dataclass(frozen=True)
class Levels:
    """The levels to publish. The median and the 80% interval are always computed too, to measure widths."""

    published: tuple[float, ...]

    @classmethod
    def of(cls, published: Iterable[float]) -> Self:
        return cls(tuple(sorted(published)))

    @cached_property
    def all(self) -> Floats:
        return np.union1d(self.published, (0.1, 0.5, 0.9))

    def at(self, quantiles: Floats, level: float) -> Floats:
        """One level's column of `quantiles`, which has a column for each level in `all`."""
        return quantiles[:, np.searchsorted(self.all, level)]

    def width(self, quantiles: Floats) -> Floats:
        """The width of each row's 80% interval."""
        return self.at(quantiles, 0.9) - self.at(quantiles, 0.1)

    def widened(self, quantiles: Floats, factor: Floats) -> Floats:
        """The quantiles, with each row's distances from its median multiplied by `factor`."""
        median = self.at(quantiles, 0.5)[:, None]
        return median + (quantiles - median) * factor[:, None]


def at_levels(quantiles: Floats, given: Floats, wanted: Floats) -> Floats:
    """Quantiles at other levels. Between and beyond the `given` ones, they follow a normal distribution."""
    known, asked = (np.array([NormalDist().inv_cdf(level) for level in levels]) for levels in (given, wanted))
    below = (np.searchsorted(known, asked, side="right") - 1).clip(0, len(known) - 2)
    share = (asked - known[below]) / (known[below + 1] - known[below])
    return quantiles[:, below] + (quantiles[:, below + 1] - quantiles[:, below]) * share


def pinball_loss(actual: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """By row, the mean over the levels."""
    miss = actual[:, None] - quantiles
    return np.maximum(levels * miss, (levels - 1) * miss).mean(axis=1)


def mean_of_quantiles(quantiles: Floats, levels: Floats) -> Floats:
    """By row, the mean of the distribution that has these quantiles."""
    edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]])
    return (quantiles * np.diff(edges)).sum(axis=1)
