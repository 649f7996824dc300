"""A forecast's distribution as a weighted mean of several, with the weights chosen by pinball loss.

They are the error forest's, the prior's and the quantile network's. The prior's follows the last weeks' own
distribution. It counts twice: moved to the ensemble's mean, and as it is, since more spikes raise a load's
mean and leave its lower quantiles alone.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from energy_pipeline.forecasting.calibration.error_forest import ErrorForest
from energy_pipeline.forecasting.data.arrays import Floats, ratio, sample_rows
from energy_pipeline.forecasting.data.examples import FOLDS, Examples
from energy_pipeline.forecasting.data.levels import Levels, at_levels, pinball_loss
from energy_pipeline.forecasting.models.quantile_network import QuantileNetwork
from energy_pipeline.forecasting.prior.inputs import LEVELS, MEDIAN
from energy_pipeline.stable_ids import stable_id

TREES_PER_FOLD = 5
WEIGHING_ROWS, WEIGHT_STEPS = 4_000, 5
SCORED = slice(1, -1)  # of LEVELS; the outermost have too few misses to judge by
# Errors after the cutoff are a little larger than those in the folds, and the tails allow for that.
TAIL_SHARE, STRETCH_LIMITS = 0.93, (0.9, 1.4)


@stable_id("QuantileBlend")
@dataclass(frozen=True)
class QuantileBlend:
    """It goes with a forest whose errors are in `Examples.error_unit`s."""

    least_unit: float
    network: QuantileNetwork | None
    weights: (
        Floats  # of the forest, the prior moved, the prior as it is, and the network; of those that it has
    )
    stretch: Floats  # by level: the factor on its distance from the median, with which it covered its share

    @classmethod
    def fit(
        cls,
        rows: Examples,
        prediction: Floats,
        cases: Floats,
        network: tuple[QuantileNetwork, Floats] | None,
        levels: Levels,
    ) -> tuple[ErrorForest, Self, Floats]:
        """`cases` are the forest's predictors. `prediction`, and the outputs with `network`, are out of fold.

        Also returns the out-of-fold quantiles of each row's error.
        """
        least = rows.least_error_unit()
        unit, error, folds, repeats = rows.error_unit(least), rows.y - prediction, rows.folds(), rows.repeats
        count, every_level = len(levels.all), np.concatenate([levels.all, LEVELS])
        forests, by_forest = [], np.zeros((len(rows), len(every_level)))
        for fold in range(FOLDS):
            taught, tested = rows.apart_from(fold), folds == fold
            forests.append(
                ErrorForest.fit(cases[taught], (error / unit)[taught], every_level, repeats, TREES_PER_FOLD)
            )
            by_forest[tested] = forests[-1](cases[tested]) * unit[tested, None]

        others = _others(rows, prediction, network and network[1])
        weights = _weights(rows, error, [by_forest[:, count:], *others])
        blend = cls(least, network and network[0], weights, np.ones(count))
        at_own_levels = np.tensordot(weights, np.array([by_forest[:, count:], *others]), 1)
        blend = replace(blend, stretch=_stretch(rows, error, at_own_levels, levels))
        return ErrorForest.mean_of(forests, count), blend, blend._mixed(by_forest[:, :count], others, levels)

    def __call__(self, examples: Examples, prediction: Floats, by_forest: Floats, levels: Levels) -> Floats:
        """The quantiles of each row's error. `by_forest` is what the forest gives."""
        others = _others(examples, prediction, self.network.outputs(examples) if self.network else None)
        return self._mixed(by_forest * examples.error_unit(self.least_unit)[:, None], others, levels)

    def _mixed(self, by_forest: Floats, others: list[Floats], levels: Levels) -> Floats:
        rest = np.sort(sum(w * part for w, part in zip(self.weights[1:], others, strict=True)), axis=1)
        mixed = self.weights[0] * by_forest + at_levels(rest, LEVELS, levels.all)
        median = levels.at(mixed, 0.5)[:, None]
        return np.sort(median + (mixed - median) * self.stretch, axis=1)


def _others(examples: Examples, prediction: Floats, by_network: Floats | None) -> list[Floats]:
    """The quantiles of the error that each part but the forest gives, at the prior's levels."""
    prior = examples.prior_quantiles
    parts = [] if prior is None else [prior, prior - prediction[:, None]]
    return parts if by_network is None else [*parts, by_network[:, 1:] - prediction[:, None]]


def _weights(rows: Examples, error: Floats, parts: list[Floats]) -> Floats:
    """Half way from equal weights to the best, since the folds are few. A short history favours the prior."""
    drawn = sample_rows(rows.issued * len(rows.context.timeline) + rows.target, WEIGHING_ROWS)
    quantiles = np.array([part[drawn, SCORED] for part in parts])
    steps = itertools.product(range(WEIGHT_STEPS + 1), repeat=len(parts))
    mixes = [np.array(mix) / WEIGHT_STEPS for mix in steps if sum(mix) == WEIGHT_STEPS]

    def loss(mix: Floats) -> Any:
        return rows.weight[drawn] @ pinball_loss(
            error[drawn], np.tensordot(mix, quantiles, 1), LEVELS[SCORED]
        )

    share = rows.prior_share
    return (1 - share) * (min(mixes, key=loss) + 1 / len(parts)) / 2 + share * np.eye(len(parts))[1:3].mean(
        axis=0
    )


def _stretch(rows: Examples, error: Floats, quantiles: Floats, levels: Levels) -> Floats:
    """As in conformal prediction. It is measured at the prior's levels, whichever are asked for."""
    median, factors = quantiles[:, MEDIAN], np.ones(len(LEVELS))
    for column in (1, 2, -3, -2):
        side = np.sign(LEVELS[column] - 0.5)
        needed = np.nan_to_num(ratio(side * (error - median), side * (quantiles[:, column] - median)))
        factors[column] = np.quantile(needed, 1 - TAIL_SHARE * min(LEVELS[column], 1 - LEVELS[column]))
    factors = 1 + (1 - rows.prior_share) * (factors.clip(*STRETCH_LIMITS) - 1)
    return np.interp(levels.all, LEVELS[SCORED], factors[SCORED])
