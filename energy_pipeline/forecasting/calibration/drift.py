"""Intervals that widen or narrow as the errors since the cutoff turn out larger or smaller than usual."""

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, ratio, take
from energy_pipeline.forecasting.data.levels import Levels

HALF_LIFE_DAYS = 7.0  # of an error's weight
PRIOR_DAYS = 4.0  # the weight of the training errors, as a number of days of new errors
MAX_MISS = 2.5  # so that one outlier does not widen a week's intervals
EXPONENT = 1.3  # above 1 because MAX_MISS hides part of any change in the errors
FACTOR_LIMITS = (0.5, 3.0)


def normalised_errors(actual: Floats, quantiles: Floats, levels: Levels) -> Floats:
    """Normalised errors: 0 at the median, 1 at either edge of the 80% interval, and at most MAX_MISS."""
    median = levels.at(quantiles, 0.5)
    edge = np.where(actual > median, levels.at(quantiles, 0.9), levels.at(quantiles, 0.1))
    return np.minimum(ratio(np.abs(actual - median), np.abs(edge - median)), MAX_MISS)


def width_factor(
    miss: Floats,
    target: Ints,
    last: Ints,
    mean_normalised_error: float,
    steps_per_day: int,
    monitored_share: float = 1.0,
) -> Floats:
    """The factor on the interval's width for each issue, from the errors known at that issue.

    `miss` is the normalised error of each `target` interval, or NaN, and `usual_miss` is its mean in
    training. `last` is each issue's last known interval. `monitored_share` is the share of the targets whose
    errors are measured.
    """
    known = np.isfinite(miss)
    if not known.any() or not mean_normalised_error:
        return np.ones(len(last))
    first = target[known].min()
    span = max(target.max(), last.max()) + 1 - first
    counts = np.bincount(target[known] - first, minlength=span)
    means = np.bincount(target[known] - first, miss[known], span) / np.maximum(counts, 1)
    decay = 0.5 ** (1 / (HALF_LIFE_DAYS * steps_per_day))
    total, weight = (
        np.nan_to_num(take(_decayed_sum(v, decay), last - first)) for v in (means, (counts > 0) * 1.0)
    )
    prior = PRIOR_DAYS * steps_per_day * monitored_share
    return np.clip(((total / mean_normalised_error + prior) / (weight + prior)) ** EXPONENT, *FACTOR_LIMITS)


def _decayed_sum(values: Floats, decay: float) -> Floats:
    """For each position, the sum of the values so far, each times `decay` to the power of its age."""
    growth = np.exp(-np.log(decay) * np.arange(len(values)))  # bounded, as a model serves a month at most
    return np.cumsum(values * growth) / growth
