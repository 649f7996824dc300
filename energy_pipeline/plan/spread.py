"""How far demand and generation may be from their forecasts: margins for the limits, and scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Self

import numpy as np
import pandas as pd

LAG_HOURS = 3  # over which the errors' correlation is measured
USUAL_CORRELATION, USUAL_PAIRS = 0.5, 100  # it counts as much as that many measured pairs
DRAWS = 256


@dataclass(frozen=True)
class Spread:
    """The quantiles of a forecast's error."""

    scores: np.ndarray  # the normal score of each level
    offsets: np.ndarray  # kW from the mean, by interval and level

    @classmethod
    def of(cls, levels: np.ndarray, offsets: np.ndarray) -> Self:
        return cls(np.array([NormalDist().inv_cdf(level) for level in levels]), offsets)

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The errors at normal scores, which have a row for each interval. It goes on past the last level."""
        above = np.clip(np.searchsorted(self.scores, scores), 1, len(self.scores) - 1)
        share = (scores - self.scores[above - 1]) / (self.scores[above] - self.scores[above - 1])
        low, high = (np.take_along_axis(self.offsets, place, axis=1) for place in (above - 1, above))
        return low + share * (high - low)

    def beyond(self, level: float) -> np.ndarray:
        """The size of the error at a level, on that level's side of the mean."""
        score = NormalDist().inv_cdf(level)
        return np.maximum(np.sign(score) * self.at(np.full((len(self.offsets), 1), score))[:, 0], 0)


def margins(demand: Spread, generation: Spread, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """How much more than forecast the site may import, and how much less it may use."""
    return np.hypot(demand.beyond(confidence), generation.beyond(1 - confidence)), demand.beyond(
        1 - confidence
    )


def correlation(pairs: pd.DataFrame, total: str, known_at: pd.Timestamp) -> float:
    """Of errors LAG_HOURS apart. `pairs` has series, known_at, and their product and mean square."""
    known = pairs[(pairs.series == total) & (pairs.known_at <= known_at)]
    measured = known["product"].sum() / known.square.sum() if known.square.sum() else 0.0
    mixed = (len(known) * measured + USUAL_PAIRS * USUAL_CORRELATION) / (len(known) + USUAL_PAIRS)
    return float(np.clip(mixed, 0, 0.99))


def scenario_errors(
    spreads: Sequence[Spread], correlations: Sequence[float], hours: np.ndarray, days: np.ndarray, count: int
) -> np.ndarray:
    """Errors of demand less generation, by interval and scenario. `days` numbers each interval's local day.

    Each total's normal scores are an autoregressive process, so errors last as they did before. Of many such
    draws, a day's scenarios are those whose energy lies at evenly spaced quantiles.
    """
    demand, generation = (
        spread.at(_scores(each, hours, seed))
        for seed, (spread, each) in enumerate(zip(spreads, correlations, strict=True))
    )
    draws, errors = demand - generation, np.zeros((len(hours), count))
    ranks = ((np.arange(count) + 0.5) / count * DRAWS).astype(int)
    for day in np.unique(days):
        own = draws[days == day]
        picked = np.argsort(hours[days == day] @ own, kind="stable")[ranks]
        errors[days == day] = own[:, np.random.default_rng(day).permutation(picked)]
    return errors - errors.mean(axis=1, keepdims=True)


@cache
def _noise(seed: int, length: int) -> np.ndarray:
    half = np.random.default_rng(seed).standard_normal((length, DRAWS // 2))
    return np.hstack([half, -half])


def _scores(lagged: float, hours: np.ndarray, seed: int) -> np.ndarray:
    scores = _noise(seed, len(hours)).copy()
    for i, kept in enumerate(lagged ** (hours[1:] / LAG_HOURS), 1):
        scores[i] = kept * scores[i - 1] + np.sqrt(1 - kept**2) * scores[i]
    return scores
