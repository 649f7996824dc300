"""Intervals that widen or narrow as the errors since the cutoff turn out larger or smaller than usual."""

import numpy as np
import pandas as pd

from energy_pipeline.forecast.data.arrays import Floats, Ints, ratio, take
from energy_pipeline.forecast.data.levels import Levels

MEMORY_DAYS = 7.0  # after which an error counts half
PRIOR_DAYS = 4.0  # the evidence of the fit itself, as days of errors
LARGEST_MISS = 2.5  # so that one freak reading does not blow up a week's intervals
EAGERNESS = 1.3  # makes up for the cap on a miss, which hides part of any change
LIMITS = (0.5, 3.0)


def misses(actual: Floats, quantiles: Floats, levels: Levels) -> Floats:
    """Each error over the distance from the median to the 80% interval's edge on that side."""
    median = levels.at(quantiles, 0.5)
    edge = np.where(actual > median, levels.at(quantiles, 0.9), levels.at(quantiles, 0.1))
    return np.minimum(ratio(np.abs(actual - median), np.abs(edge - median)), LARGEST_MISS)


def widening(
    miss: Floats, target: Ints, last: Ints, usual: float, steps_per_day: int, watched: float = 1.0
) -> Floats:
    """For each `last`, the factor on the width that the misses of the targets up to there call for.

    `watched` is the share of the targets that can have a miss.
    """
    known = np.isfinite(miss)
    if not known.any() or not usual:
        return np.ones(len(last))
    first = target.min()
    span = max(target.max(), last.max()) + 1 - first
    counts = np.bincount(target[known] - first, minlength=span)
    means = np.bincount(target[known] - first, miss[known], span) / np.maximum(counts, 1)
    decay = 0.5 ** (1 / (MEMORY_DAYS * steps_per_day))
    total, weight = (
        np.nan_to_num(take(_faded_sum(v, decay), last - first)) for v in (means, (counts > 0) * 1.0)
    )
    prior = PRIOR_DAYS * steps_per_day * watched
    return np.clip(((total / usual + prior) / (weight + prior)) ** EAGERNESS, *LIMITS)


def _faded_sum(values: Floats, decay: float) -> Floats:
    return pd.Series(values).ewm(alpha=1 - decay).sum().to_numpy()
