"""Candidates for temperature sensors only, where `y` is the weather forecast's error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples, feature_of
from energy_pipeline.forecasting.models.contract import Estimator, Standardiser
from energy_pipeline.forecasting.models.kernels import RadialBasis
from energy_pipeline.forecasting.models.sampling import sample
from energy_pipeline.stable_ids import stable_id

WEATHER_FEATURES = (
    "temperature",
    "sun_position",
    "time_of_day",
    "sun",
    "irradiance",
    "cloud_cover",
    "wind_speed",
)
MAX_ROWS = 900
PENALTY, EPSILON, GAMMA = 0.5, 0.3, 0.2  # for y of variance 1, and columns whose variances add up to 1


@stable_id("BiasCorrection")
@dataclass(frozen=True)
class BiasCorrection(Estimator):
    """The weather forecast plus its mean error of the last weeks at that time of day."""

    name = "bias_correction"
    label = "the weather forecast plus its usual error"

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        return cls()

    def predict(self, examples: Examples) -> Floats:
        return examples.column("usual_error").astype(float)


@stable_id("WeatherSupportVectors", column_weights="stretch", basis="bumps")
@dataclass(frozen=True)
class WeatherSupportVectors(Estimator):
    """Support vector regression on the weather forecast and the sun (Nespoli et al. 2019, equation 3).

    It uses none of the sensor's readings, so it still works when they stop. Its hyperparameters are fixed,
    because a site may have many sensors to fit.
    """

    name = "svr"
    label = "support vectors"

    standardiser: Standardiser
    column_weights: Floats  # 0 for a column that it does not use
    basis: RadialBasis
    offset: float

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        from sklearn.svm import SVR

        rows = sample(examples, MAX_ROWS)
        is_used = np.array([feature_of(name).startswith(WEATHER_FEATURES) for name in rows.names])
        standardiser, column_weights = Standardiser.fit(rows.x), is_used / np.sqrt(is_used.sum())
        points, spread = standardiser.bounded(rows.x) * column_weights, float(rows.y.std()) or 1.0
        svr = SVR(C=PENALTY, gamma=GAMMA, epsilon=EPSILON)
        svr.fit(points, rows.y / spread, rows.weight / rows.weight.mean())
        basis = RadialBasis(svr.support_vectors_, svr.dual_coef_[0] * spread, GAMMA)
        # The SVR's own intercept is near the median error. A forecast is a mean, so use the mean residual.
        return cls(standardiser, column_weights, basis, float((rows.y - basis(points)).mean()))

    def predict(self, examples: Examples) -> Floats:
        return self.basis(self.standardiser.bounded(examples.x) * self.column_weights) + self.offset
