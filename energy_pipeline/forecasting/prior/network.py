"""The prior's network: a perceptron that weighs plain forecasts, and stretches the recent distribution."""

from collections.abc import Callable, Sequence
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.prior.inputs import LEVELS, PriorInputs

WEIGHTS = resources.files(__package__) / "weights.npz"
# Weights and activations are multiples of 1 / GRID. Their sums are then exact, so a row's result does not
# depend on the rows beside it, nor on the order in which the machine adds.
GRID = 4096
BATCH = 1024
NORMAL = np.array([-2.58, -1.96, -1.28, -0.67, 0, 0.67, 1.28, 1.96, 2.58], np.float32)  # at LEVELS


def as_features(inputs: PriorInputs) -> Floats:
    """The first layer's input. Large values are compressed, so that a spike does not drown the rest."""
    shapes = inputs.shapes[:, :, [1, 3, 5, 6, 7]].reshape(len(inputs.shapes), -1)
    return np.arcsinh(np.hstack([inputs.forecasts, inputs.corrections, shapes, inputs.setting]))


def layers(x: Any, weights: Sequence[Any], activation: Callable[[Any], Any]) -> Any:
    """`weights` has a matrix and a bias for each layer."""
    for matrix, bias in zip(weights[:-2:2], weights[1:-2:2], strict=True):
        x = activation(x @ matrix + bias)
    return x @ weights[-2] + weights[-1]


def distribution(outputs: Any, forecasts: Any, corrections: Any, shapes: Any, xp: Any) -> tuple[Any, Any]:
    """The mean and the quantiles at LEVELS, in units around the centre. `xp` is NumPy, or a stand-in."""
    first, second = forecasts.shape[1], forecasts.shape[1] + corrections.shape[1]
    gates = xp.exp(xp.clip(outputs[:, :first], -20.0, 20.0))
    middle = xp.sum(gates * forecasts, axis=1) / xp.sum(gates, axis=1)
    middle += xp.sum(0.2 * outputs[:, first:second] * corrections, axis=1)
    width = xp.exp(xp.clip(outputs[:, second], -8.0, 5.0))
    by_level = xp.reshape(outputs[:, second + 2 :], (-1, 1 + shapes.shape[1], len(LEVELS)))
    offsets = width[:, None] * (by_level[:, 0] + NORMAL) + xp.sum(0.3 * by_level[:, 1:] * shapes, axis=1)
    skew = (offsets[:, 1] + offsets[:, 2] + offsets[:, -3] + offsets[:, -2]) / 12
    return middle + width * outputs[:, second + 1] + skew, middle[:, None] + offsets


def predict(inputs: PriorInputs) -> tuple[Floats, Floats]:
    """The mean and the quantiles at LEVELS, in the series' own unit."""
    outputs = exact_layers(as_features(inputs), shipped_weights())
    forecasts, corrections = map(np.ascontiguousarray, (inputs.forecasts, inputs.corrections))
    mean, quantiles = distribution(outputs, forecasts, corrections, inputs.shapes, np)
    centre, unit = inputs.centre, inputs.unit
    return centre + unit * mean, centre[:, None] + unit[:, None] * np.sort(quantiles, axis=1)


def on_grid(values: Floats) -> Floats:
    scaled = values * GRID
    return np.multiply(np.rint(scaled, out=scaled), 1 / GRID, dtype=float)


def exact_layers(x: Floats, weights: Sequence[Floats]) -> Floats:
    """`layers` with ReLU, for weights that are `on_grid`."""
    batches = np.split(x, range(BATCH, len(x), BATCH))
    outputs = [
        layers(on_grid(batch), weights, lambda sums: on_grid(np.maximum(sums, 0))) for batch in batches
    ]
    return np.concatenate(outputs, dtype=np.float32)


@cache
def shipped_weights() -> list[Floats]:
    with WEIGHTS.open("rb") as file, np.load(file) as stored:
        return [stored[name] / GRID for name in stored.files]
