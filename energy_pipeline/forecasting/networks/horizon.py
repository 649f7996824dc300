"""A bidirectional LSTM that reads each issue's rows as one sequence."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Standardiser
from energy_pipeline.forecasting.models.sampling import validation_rows
from energy_pipeline.forecasting.networks.architectures import (
    Weights,
    bidirectional_lstm,
    new_bidirectional_lstm,
)
from energy_pipeline.forecasting.networks.backends import NumPy
from energy_pipeline.forecasting.networks.gradient_descent import Dataset, TrainingSchedule, train
from energy_pipeline.forecasting.networks.scaling import OutputScale
from energy_pipeline.stable_ids import stable_id

MIN_SEQUENCES = 4  # in a batch


@dataclass(frozen=True)
class Sequences:
    """Each row's position in a padded array that has one sequence per issue."""

    line: Ints
    step: Ints
    lengths: Ints

    @classmethod
    def of(cls, examples: Examples) -> Self:
        _, first, line, lengths = np.unique(examples.issued, True, True, True)
        return cls(line, np.arange(len(line)) - first[line], lengths)

    def padded(self, rows: np.ndarray) -> np.ndarray:
        table = np.zeros((len(self.lengths), self.lengths.max(initial=1), rows.shape[1]), rows.dtype)
        table[self.line, self.step] = rows
        return table


@stable_id("HorizonNetwork")
@dataclass(frozen=True)
class HorizonNetwork:
    """A fitted bidirectional LSTM, with the scaling of its inputs and outputs."""

    standardiser: Standardiser
    weights: Weights
    scale: OutputScale
    error: float  # validation MSE, divided by the variance of y

    @classmethod
    def fit(cls, examples: Examples, x: Floats, y: Floats, units: int, schedule: TrainingSchedule) -> Self:
        """`x` is by row and column, and `y` by row and output. The schedule's batch size is in rows.

        A row of weight 0, or a NaN in `y`, stays in its sequence but is left out of the loss.
        """
        usable, sequences = examples.weight > 0, Sequences.of(examples)
        standardiser, scale = Standardiser.fit(x[usable]), OutputScale.fit(y[usable])
        dataset = Dataset(
            (sequences.padded(standardiser.bounded(x)), sequences.lengths),
            sequences.padded(scale.standardise(y)),
            sequences.padded(examples.weight[:, None] * np.isfinite(y)),
            sequences.padded(validation_rows(examples)[:, None]),
        )
        batch_size = max(MIN_SEQUENCES, schedule.batch_size // int(sequences.lengths.max()))
        start = new_bidirectional_lstm(np.random.default_rng(0), x.shape[1], units, y.shape[1])
        weights, error = train(bidirectional_lstm, start, dataset, replace(schedule, batch_size=batch_size))
        return cls(standardiser, weights, scale, error)

    def __call__(self, examples: Examples, x: Floats) -> Floats:
        sequences = Sequences.of(examples)
        table = sequences.padded(self.standardiser.bounded(x))
        outputs = bidirectional_lstm(NumPy(), self.weights, table, sequences.lengths)
        return self.scale.restore(outputs[sequences.line, sequences.step])
