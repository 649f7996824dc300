"""Candidates that only a temperature sensor has. Its `y` is the weather forecast's error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecast.data.arrays import Floats
from energy_pipeline.forecast.data.examples import Examples, input_of
from energy_pipeline.forecast.models.contract import Estimator, Standardiser
from energy_pipeline.forecast.models.kernels import RadialBasis
from energy_pipeline.forecast.models.sampling import sample
from energy_pipeline.stable_ids import stable_id

ALWAYS_THERE = (
    "temperature",
    "sun_position",
    "time_of_day",
    "sun",
    "irradiance",
    "cloud_cover",
    "wind_speed",
)
MOST_ROWS = 900
PENALTY, TUBE, GAMMA = 0.5, 0.3, 0.2  # for an error, and for all columns together, of variance 1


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


@stable_id("WeatherSupportVectors", basis="bumps")
@dataclass(frozen=True)
class WeatherSupportVectors(Estimator):
    """Support vectors on the weather forecast and the sun alone (Nespoli et al. 2019, equation 3).

    It reads nothing that a silent sensor would fail to give. Its settings are fixed, because a
    network has many sensors to fit.
    """

    name = "svr"
    label = "support vectors"

    standardiser: Standardiser
    stretch: Floats  # by column; 0 for one that it does not read
    basis: RadialBasis
    offset: float

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        from sklearn.svm import SVR

        rows = sample(examples, MOST_ROWS)
        read = np.array([input_of(name).startswith(ALWAYS_THERE) for name in rows.names])
        standardiser, stretch = Standardiser.fit(rows.x), read / np.sqrt(read.sum())
        points, spread = standardiser.bounded(rows.x) * stretch, float(rows.y.std()) or 1.0
        svr = SVR(C=PENALTY, gamma=GAMMA, epsilon=TUBE)
        svr.fit(points, rows.y / spread, rows.weight / rows.weight.mean())
        basis = RadialBasis(svr.support_vectors_, svr.dual_coef_[0] * spread, GAMMA)
        # The tube centres on the median error, and a forecast is of the mean.
        return cls(standardiser, stretch, basis, float((rows.y - basis(points)).mean()))

    def predict(self, examples: Examples) -> Floats:
        return self.basis(self.standardiser.bounded(examples.x) * self.stretch) + self.offset
