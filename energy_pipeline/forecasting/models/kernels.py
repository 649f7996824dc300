"""What the distance-based models share: a weighted feature space, a linear trend and Gaussian kernels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Standardiser
from energy_pipeline.forecasting.models.sampling import in_batches, sample
from energy_pipeline.stable_ids import stable_id

RANKING_ROWS = 4_000  # the sample from which feature importances are estimated
TREND_PENALTY = 30.0  # in rows
BATCH = 128  # rows, so that a batch's kernel values stay in the processor's cache


@stable_id("Space")
@dataclass(frozen=True)
class Space:
    """A projection onto the principal components of the columns, each weighted by its importance for y.

    The total variance is at most 1. Without the weights, dozens of columns would put all rows about equally
    far apart.
    """

    standardiser: Standardiser
    axes: Floats  # by column and axis

    @classmethod
    def fit(cls, examples: Examples, dimensions: int) -> Self:
        from sklearn.ensemble import ExtraTreesRegressor

        rows = sample(examples, RANKING_ROWS)
        standardiser = Standardiser.fit(rows.x)
        x = standardiser.bounded(rows.x)
        forest = ExtraTreesRegressor(20, min_samples_leaf=10, max_features=0.5, random_state=0)
        column_weights = np.sqrt(forest.fit(x, rows.y).feature_importances_)
        _, _, axes = np.linalg.svd(x * column_weights, full_matrices=False)
        return cls(standardiser, column_weights[:, None] * axes[:dimensions].T)

    def __call__(self, examples: Examples) -> Floats:
        return self.standardiser.bounded(examples.x) @ self.axes


@stable_id("Trend")
@dataclass(frozen=True)
class Trend:
    """A ridge regression on all rows. A kernel model, which can afford few rows, fits its residuals."""

    slopes: Floats
    intercept: float

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        from sklearn.linear_model import Ridge

        rows = examples.usable()
        standardiser = Standardiser.fit(rows.x)
        ridge = Ridge(TREND_PENALTY).fit(standardiser(rows.x), rows.y, rows.weight / rows.weight.mean())
        slopes = ridge.coef_ / standardiser.spread
        return cls(slopes, float(ridge.intercept_ - standardiser.mean @ slopes))

    def __call__(self, examples: Examples) -> Floats:
        return examples.x @ self.slopes + self.intercept


@stable_id("Bumps", coefficients="heights")
@dataclass(frozen=True)
class RadialBasis:
    """A sum of Gaussian kernels."""

    centres: Floats
    coefficients: Floats
    gamma: float

    def __call__(self, points: Floats) -> Floats:
        def batch(rows: Floats) -> Floats:
            return np.exp(-self.gamma * squared_distances(rows, self.centres)) @ self.coefficients

        return in_batches(batch, points, BATCH)


def squared_distances(points: Floats, centres: Floats) -> Floats:
    distances = points @ (-2 * centres.T)
    distances += (points**2).sum(axis=1)[:, None]
    distances += (centres**2).sum(axis=1)
    return distances
