"""The `quantile_network` model: a direct model of the mean and quantiles. It starts from the prior's.

It is so small that NumPy trains it in less time than TensorFlow takes to import.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import FOLDS, Examples
from energy_pipeline.forecasting.data.levels import mean_of_quantiles
from energy_pipeline.forecasting.models.contract import Estimator, Standardiser
from energy_pipeline.forecasting.prior.inputs import LEVELS, MEDIAN
from energy_pipeline.forecasting.prior.network import exact_layers, on_grid
from energy_pipeline.stable_ids import stable_id

BATCH, WARM_UP_STEPS = 256, 20
MEAN_WEIGHT = 0.8  # of the squared error, beside the sum of the levels' pinball losses
WAVES = (np.arange(1, 9) * np.pi / 12).astype(np.float32)  # of the time of day, in radians per hour
MEAN_FROM_QUANTILES = 0.7  # their mean is less swayed by rare spikes than the output for the mean
MIN_DAYS = 60  # on fewer it learns their noise


class Pace(NamedTuple):
    learning_rate: float
    weight_decay: float
    readings_per_step: int
    steps: tuple[int, int]  # the fewest and the most
    units: int


FROM_PRIOR, FROM_NOTHING = Pace(1.5e-3, 2.0, 12, (1, 500), 64), Pace(5e-3, 1.0, 3, (200, 800), 128)


@stable_id("QuantileNetwork")
@dataclass(frozen=True)
class QuantileNetwork(Estimator):
    """One hidden layer, trained on pinball loss. It is the mean of a network for each fold."""

    name = "quantile_network"
    label = "a small quantile network"

    least_unit: float
    standardiser: Standardiser
    weights: tuple[Floats, ...]

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        return cls.cross_validated(examples)[0]

    @classmethod
    def cross_validated(cls, examples: Examples) -> tuple[Self, Floats]:
        """The model, and its `outputs` for each row from the network that left out that row's fold."""
        usable, least = examples.weight > 0, examples.least_error_unit()
        pace = FROM_NOTHING if examples.prior_quantiles is None else FROM_PRIOR
        unit, start = examples.error_unit(least)[:, None], _start(examples)
        x = _inputs(examples, unit)
        standardiser = Standardiser.fit(x[usable])
        x, misses = standardiser.bounded(x).astype(np.float32), (examples.y[:, None] - start) / unit
        networks, folds, repeats = [], examples.folds(), examples[usable].repeats
        for fold in range(FOLDS):
            taught = apart if (apart := usable & examples.apart_from(fold)).any() else usable
            steps = int(np.clip(taught.sum() / repeats / pace.readings_per_step, *pace.steps))
            rows = x[taught], misses[taught], examples.weight[taught], unit[taught, 0]
            networks.append(_train(*rows, pace, steps, seed=fold))
            start[folds == fold] += exact_layers(x[folds == fold], networks[-1]) * unit[folds == fold]
        kernels, biases, readouts, offsets = zip(*networks, strict=True)
        joined = np.hstack(kernels), np.hstack(biases), np.vstack(readouts) / FOLDS, np.mean(offsets, axis=0)
        return cls(least, standardiser, tuple(on_grid(each).astype(np.float32) for each in joined)), start

    def outputs(self, examples: Examples) -> Floats:
        """By row: the mean, and then the quantiles at the prior's levels."""
        unit = examples.error_unit(self.least_unit)[:, None]
        x = self.standardiser.bounded(_inputs(examples, unit))
        return _start(examples) + unit * exact_layers(x, self.weights)

    def predict(self, examples: Examples) -> Floats:
        return self.outputs(examples)[:, 0]

    @classmethod
    def suits(cls, examples: Examples) -> bool:
        return examples.days >= MIN_DAYS


def _start(examples: Examples) -> Floats:
    start = np.zeros((len(examples), 1 + len(LEVELS)))
    start[:, 1:] = 0 if examples.prior_quantiles is None else examples.prior_quantiles
    return start


def _inputs(examples: Examples, unit: Floats) -> Floats:
    turns = examples.column("time_of_day")[:, None] * WAVES
    return np.hstack([examples.x, np.sin(turns), np.cos(turns), np.log(unit)], dtype=np.float32)


def _spreading() -> Floats:
    """From the last layer to the outputs. One unit moves them all, and the others a level and its tail."""
    level = np.arange(len(LEVELS)) - MEDIAN
    outward = (level[:, None] * level > 0) & (np.abs(level) >= np.abs(level[:, None]))
    spreading = np.ones((len(LEVELS) + 1,) * 2, np.float32)
    spreading[1:, 0], spreading[1:, 1:] = 0, np.where(level[:, None] == 0, 0.7, 0.5 * outward)
    return spreading


def _train(
    x: Floats, misses: Floats, weight: Floats, unit: Floats, pace: Pace, steps: int, seed: int
) -> list[Floats]:
    """`misses` is by row and output: how many units the outcome lay above the start."""
    random, spreading, levels = np.random.default_rng(seed), _spreading(), LEVELS.astype(np.float32)
    rmse = np.sqrt(np.average((misses[:, 0] * unit) ** 2, weights=weight)) + 1e-9
    weight, of_mean, misses = (
        each.astype(np.float32)
        for each in (weight * unit / np.mean(weight * unit), MEAN_WEIGHT * unit / rmse, misses)
    )
    shapes = [(x.shape[1], pace.units), (pace.units,), (pace.units, len(spreading)), (len(spreading),)]
    flat, gradient, momentum, variance = np.zeros((4, sum(np.prod(shape) for shape in shapes)), np.float32)
    (kernel, bias, readout, offset), parts = _views(flat, shapes), _views(gradient, shapes)
    kernel[:] = random.normal(0, 0.7 / np.sqrt(x.shape[1]), kernel.shape)

    for step, rows in enumerate(random.integers(len(x), size=(steps, BATCH))):
        batch = x[rows]
        hidden = np.maximum(batch @ kernel + bias, 0)
        slope = (hidden @ readout + offset) @ spreading - misses[rows]
        slope[:, 0] *= of_mean[rows]
        slope[:, 1:] = (slope[:, 1:] > 0) - levels
        at_output = (slope * weight[rows, None]) @ spreading.T
        at_hidden = (at_output @ readout.T) * (hidden > 0)
        parts[0][:], parts[1][:] = batch.T @ at_hidden, at_hidden.sum(axis=0)
        parts[2][:], parts[3][:] = hidden.T @ at_output, at_output.sum(axis=0)
        # AdamW (Loshchilov and Hutter 2019), with a rate that rises and then falls to 0.
        rate = pace.learning_rate * min(1, (step + 1) / WARM_UP_STEPS) * (1 - step / steps)
        momentum += 0.1 * (gradient - momentum)
        variance += 0.01 * (gradient**2 - variance)
        flat *= 1 - rate * pace.weight_decay
        flat -= rate * (1 - 0.99 ** (step + 1)) ** 0.5 * momentum / (np.sqrt(variance) + 1e-6)
    spreading[:, 0] += MEAN_FROM_QUANTILES * (mean_of_quantiles(spreading[:, 1:], LEVELS) - spreading[:, 0])
    return [on_grid(each) for each in (kernel, bias, readout @ spreading, offset @ spreading)]


def _views(flat: Floats, shapes: list) -> list[Floats]:
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    return [part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)]
