from dataclasses import dataclass

import numpy as np

from energy_pipeline.forecast.data.arrays import Floats
from energy_pipeline.forecast.data.examples import Examples
from energy_pipeline.forecast.models.contract import Estimator
from energy_pipeline.forecast.models.kernels import BATCH, Space, squared_distances
from energy_pipeline.forecast.models.sampling import best_of, held_out, in_batches, sample
from energy_pipeline.stable_ids import stable_id

MOST_ROWS, TRIAL_ROWS = 5_000, 1_500
DIMENSIONS = 12
GAMMAS = (3.0, 6.0, 12.0, 25.0, 50.0)


@stable_id("KernelRegression")
@dataclass(frozen=True)
class KernelRegression(Estimator):
    """The mean of past cases, each weighed by a Gaussian kernel of its distance (Nadaraya 1964)."""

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

        held = held_out(examples)
        learnt, tested = sample(examples[~held], MOST_ROWS), sample(examples[held], TRIAL_ROWS)
        gamma = best_of(GAMMAS, lambda gamma: fitted(learnt, gamma).predict(tested), tested)
        return fitted(sample(examples, MOST_ROWS), gamma)

    def predict(self, examples: Examples) -> Floats:
        def batch(points: Floats) -> Floats:
            distances = squared_distances(points, self.points)
            # Measured from the nearest case, so that a row far from all of them still has an answer.
            kernel = np.exp(self.gamma * (distances.min(axis=1, keepdims=True) - distances))
            return kernel @ (self.weight * self.y) / (kernel @ self.weight)

        return in_batches(batch, self.space(examples), BATCH)
