"""The `gaussian_process` model."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.kernels import RadialBasis, Space, Trend, squared_distances
from energy_pipeline.forecasting.models.sampling import best_of, sample, validation_rows
from energy_pipeline.stable_ids import stable_id

MAX_ROWS, TUNING_ROWS = 3_000, 1_200  # time grows with the cube of the rows, and memory with the square
DIMENSIONS = 16
NOISES, GAMMAS = (0.1, 1.0, 10.0), (0.3, 1.5)  # the noise's variance is a multiple of the signal's


@stable_id("GaussianProcess", basis="bumps")
@dataclass(frozen=True)
class GaussianProcess(Estimator):
    """The posterior mean of a Gaussian process with a linear prior mean (Rasmussen and Williams 2006)."""

    name = "gaussian_process"
    label = "Gaussian process"

    trend: Trend
    space: Space
    basis: RadialBasis

    @classmethod
    def fit(cls, examples: Examples) -> "GaussianProcess":
        from scipy.linalg import cho_factor, cho_solve

        trend, space = Trend.fit(examples), Space.fit(examples, DIMENSIONS)

        def fitted(rows: Examples, noise: float, gamma: float) -> "GaussianProcess":
            points = space(rows)
            covariance = np.exp(-gamma * squared_distances(points, points))
            covariance[np.diag_indices(len(rows))] += noise * rows.weight.mean() / rows.weight
            coefficients = cho_solve(cho_factor(covariance, overwrite_a=True), rows.y - trend(rows))
            return cls(trend, space, RadialBasis(points, coefficients, gamma))

        is_validation = validation_rows(examples)
        training, validation = (
            sample(examples[~is_validation], TUNING_ROWS),
            sample(examples[is_validation], TUNING_ROWS),
        )
        choice = best_of(
            product(NOISES, GAMMAS), lambda c: fitted(training, *c).predict(validation), validation
        )
        return fitted(sample(examples, MAX_ROWS), *choice)

    def predict(self, examples: Examples) -> Floats:
        return self.trend(examples) + self.basis(self.space(examples))
