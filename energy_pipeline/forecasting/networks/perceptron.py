"""A perceptron on a model's feature columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Standardiser
from energy_pipeline.forecasting.models.sampling import validation_rows
from energy_pipeline.forecasting.networks.architectures import Weights, new_perceptron, perceptron
from energy_pipeline.forecasting.networks.backends import NumPy
from energy_pipeline.forecasting.networks.gradient_descent import Dataset, TrainingSchedule, train
from energy_pipeline.forecasting.networks.scaling import OutputScale
from energy_pipeline.stable_ids import stable_id


@stable_id("Perceptron")
@dataclass(frozen=True)
class Perceptron:
    """A fitted multilayer perceptron, with the scaling of its inputs and output."""

    standardiser: Standardiser
    weights: Weights
    scale: OutputScale
    error: float  # validation MSE, divided by the variance of y

    @classmethod
    def fit(cls, examples: Examples, hidden: Sequence[int], schedule: TrainingSchedule) -> Self:
        rows = examples.usable()
        standardiser, scale = Standardiser.fit(rows.x), OutputScale.fit(rows.y[:, None])
        y, weight, is_validation = (
            scale.standardise(rows.y[:, None]),
            rows.weight[:, None],
            validation_rows(rows)[:, None],
        )
        start = new_perceptron(np.random.default_rng(0), rows.x.shape[1], hidden)
        dataset = Dataset((standardiser.bounded(rows.x),), y, weight, is_validation)
        weights, error = train(perceptron, start, dataset, schedule)
        return cls(standardiser, weights, scale, error)

    def __call__(self, x: Floats) -> Floats:
        return self.scale.restore(perceptron(NumPy(), self.weights, self.standardiser.bounded(x)))[:, 0]
