"""The `elm` model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.kernels import Space
from energy_pipeline.forecasting.models.sampling import in_batches, sample, squared_error, validation_rows
from energy_pipeline.stable_ids import stable_id

MAX_ROWS = 30_000
UNITS = 256
DIMENSIONS = 32
GAINS, PENALTIES = (0.5, 1.5), (0.1, 3.0, 100.0, 3000.0)
BATCH = 4_000


@stable_id("ExtremeLearningMachine")
@dataclass(frozen=True)
class ExtremeLearningMachine(Estimator):
    """A random, untrained hidden layer, with a ridge regression on its outputs (Huang et al. 2006)."""

    name = "elm"
    label = "extreme learning machine"

    space: Space
    slopes: Floats  # by axis and unit
    biases: Floats
    readout: Floats  # by unit, and last the intercept

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        rows, random = sample(examples, MAX_ROWS), np.random.default_rng(0)
        space = Space.fit(rows, DIMENSIONS)
        slopes, biases = random.normal(size=(space.axes.shape[1], UNITS)), random.normal(size=UNITS)
        machines = [cls(space, gain * slopes, biases, readout=np.zeros(0)) for gain in GAINS]
        return min((machine._solved(rows) for machine in machines), key=lambda trial: trial[0])[1]

    def _solved(self, rows: Examples) -> tuple[float, Self]:
        """The best penalty's validation error, and the model refitted with that penalty on all rows."""
        is_validation, root = validation_rows(rows), np.sqrt(rows.weight / rows.weight.mean())
        hidden = self._hidden(rows)
        table = np.column_stack([hidden, rows.y]) * root[:, None]
        training, validation = (part.T @ part for part in (table[~is_validation], table[is_validation]))
        errors = [
            squared_error(rows[is_validation], hidden[is_validation] @ _ridge(training, p)) for p in PENALTIES
        ]
        return min(errors), replace(self, readout=_ridge(training + validation, PENALTIES[np.argmin(errors)]))

    def _hidden(self, rows: Examples) -> Floats:
        return np.column_stack([np.tanh(self.space(rows) @ self.slopes + self.biases), np.ones(len(rows))])

    def predict(self, examples: Examples) -> Floats:
        return in_batches(lambda rows: self._hidden(rows) @ self.readout, examples, BATCH)


def _ridge(products: Floats, penalty: float) -> Floats:
    """Ridge coefficients from the Gram matrix of the columns, of which the last is y."""
    return np.linalg.solve(products[:-1, :-1] + penalty * np.eye(len(products) - 1), products[:-1, -1])
