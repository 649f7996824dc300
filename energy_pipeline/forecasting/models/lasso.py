"""The `lasso` model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, first_known, group_indices, take
from energy_pipeline.forecasting.data.examples import BANDS, Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.sampling import in_batches, sample
from energy_pipeline.stable_ids import stable_id

MAX_ROWS = 20_000
FOLDS = 5
PENALTIES = np.geomspace(1, 0.003, 20)  # as shares of the smallest penalty that sets all slopes to 0
RECENT_LAGS = 24  # these are all kept; older lags are thinned to about one per 15 minutes
BATCH = 4_000


@stable_id("Lasso")
@dataclass(frozen=True)
class Lasso(Estimator):
    """A sparse regression on the week of readings before the target (Kostmann and Härdle 2019).

    The study forecasts the next interval. Further ahead, each horizon band has its own regression, and
    a reading that is not known yet is replaced by the last known one at that time of day.
    """

    name = "lasso"
    label = "LASSO on a week of readings"

    lags: Ints
    slopes: Floats  # by band of horizons and lag
    intercepts: Floats  # by band of horizons

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        rows, timeline = sample(examples, MAX_ROWS), examples.context.timeline
        stride = max(1, timeline.steps(0.25))
        lags = np.union1d(np.arange(1, RECENT_LAGS + 1), np.arange(stride, timeline.steps(168) + 1, stride))
        slopes, intercepts = np.zeros((BANDS, len(lags))), np.zeros(BANDS)
        for band, index in group_indices(rows.band):
            part = rows[index]
            fitted = sparsest_fit(_lagged(part, lags), part.y + part.anchor / part.scale, part.weight)
            slopes[band:], intercepts[band:] = fitted  # also for the later bands, if they have no rows
        return cls(lags, slopes, intercepts)

    def predict(self, examples: Examples) -> Floats:
        def batch(rows: Examples) -> Floats:
            return (_lagged(rows, self.lags) * self.slopes[rows.band]).sum(axis=1)

        level = in_batches(batch, examples, BATCH) + self.intercepts[examples.band]
        return level - examples.anchor / examples.scale


def _lagged(rows: Examples, lags: Ints) -> Floats:
    day = rows.context.timeline.steps(24)
    wanted = rows.target[:, None] - lags
    days_early = np.maximum(-((rows.last[:, None] - wanted) // day), 0)
    values = take(rows.context.values, wanted - day * days_early)
    return first_known(values, rows.anchor[:, None]) / rows.scale[:, None]


def sparsest_fit(x: Floats, y: Floats, weight: Floats) -> tuple[Floats, float]:
    """Slopes and intercept at the largest penalty whose error is within one standard error of the least.

    The error is the mean absolute one, over consecutive folds.
    """
    x_mean, y_mean = np.average(x, axis=0, weights=weight), float(np.average(y, weights=weight))
    root = np.sqrt(weight / weight.mean())
    x, y = (x - x_mean) * root[:, None], (y - y_mean) * root
    penalties = PENALTIES * np.abs(y @ x).max() / len(y)
    if len(y) < 2 * FOLDS or not penalties.any():
        return np.zeros(x.shape[1]), y_mean

    products, errors = x.T @ x, np.zeros((FOLDS, len(penalties)))
    for fold, rows in enumerate(np.array_split(np.arange(len(y)), FOLDS)):
        validation = x[rows]
        path = _path(
            np.delete(x, rows, 0), np.delete(y, rows), products - validation.T @ validation, penalties
        )
        errors[fold] = np.abs(y[rows, None] - validation @ path).mean(axis=0)
    mean = errors.mean(axis=0)
    chosen = np.argmax(mean <= mean.min() + errors[:, mean.argmin()].std(ddof=1) / np.sqrt(FOLDS))
    slopes = _path(x, y, products, penalties[: chosen + 1])[:, -1]
    return slopes, y_mean - float(x_mean @ slopes)


def _path(x: Floats, y: Floats, products: Floats, penalties: Floats) -> Floats:
    """Slopes by column and penalty."""
    from sklearn.linear_model import lasso_path

    settings = {"precompute": products, "Xy": y @ x, "max_iter": 50_000, "tol": 1e-3, "check_input": False}
    return lasso_path(x, y, alphas=penalties, **settings)[1]
