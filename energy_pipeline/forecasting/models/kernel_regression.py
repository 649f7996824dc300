"""The `kernel_regression` model."""

from dataclasses import dataclass

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.kernels import BATCH, Space, squared_distances
from energy_pipeline.forecasting.models.sampling import best_of, in_batches, sample, validation_rows
from energy_pipeline.stable_ids import stable_id

MAX_ROWS, TUNING_ROWS = 5_000, 1_500
DIMENSIONS = 12
GAMMAS = (3.0, 6.0, 12.0, 25.0, 50.0)


@stable_id("KernelRegression")
@dataclass(frozen=True)
class KernelRegression(Estimator):
    """The mean of the training rows, weighted by a Gaussian kernel of their distance (Nadaraya 1964)."""

    name = "kernel_regression"
    label = "kernel regression"

    space: Space
    points: Floats
    y: Floats
    weight: Floats
    gamma: float

    @classmethod
    def fit(cls, examples: Examples) -> "KernelRegression":
        space = Space.fit(examples, DIMENSIONS)

        def fitted(rows: Examples, gamma: float) -> "KernelRegression":
            return cls(space, space(rows), rows.y, rows.weight, gamma)

        is_validation = validation_rows(examples)
        training, validation = (
            sample(examples[~is_validation], MAX_ROWS),
            sample(examples[is_validation], TUNING_ROWS),
        )
        gamma = best_of(GAMMAS, lambda gamma: fitted(training, gamma).predict(validation), validation)
        return fitted(sample(examples, MAX_ROWS), gamma)

    def predict(self, examples: Examples) -> Floats:
        def batch(points: Floats) -> Floats:
            distances = squared_distances(points, self.points)
            # Subtracting the least distance stops all weights from underflowing for a distant row.
            kernel = np.exp(self.gamma * (distances.min(axis=1, keepdims=True) - distances))
            return kernel @ (self.weight * self.y) / (kernel @ self.weight)

        return in_batches(batch, self.space(examples), BATCH)
