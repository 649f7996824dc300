"""The small function-fitting network of Pîrjan et al. (2018): one tanh layer, trained on all rows at once."""

from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, Self

import numpy as np

from energy_pipeline.forecast.data.arrays import Flags, Floats
from energy_pipeline.forecast.models.contract import Standardiser
from energy_pipeline.forecast.networks.backends import STARTING, Tensor, tensorflow
from energy_pipeline.forecast.networks.scaling import OutputScale
from energy_pipeline.forecast.networks.solvers import SOLVERS
from energy_pipeline.stable_ids import stable_id

# A step without the curvature costs a fraction of one with it, and gains less.
MOST_STEPS = {"levenberg_marquardt": 40, "bayesian_regularisation": 40, "scaled_conjugate_gradient": 200}


@stable_id("FitNet")
@dataclass(frozen=True)
class FitNet:
    standardiser: Standardiser
    kernel: Floats  # by column and unit; the last row is the biases
    readout: Floats  # by unit, and last the bias
    scale: OutputScale
    solver: str
    error: float  # mean squared, on the held-out rows, over the variance

    @classmethod
    def fit(cls, x: Floats, y: Floats, weight: Floats, held: Flags, units: int, solver: str) -> Self:
        """Of the solver's steps, the one with the least error on the `held` rows."""
        standardiser, scale = Standardiser.fit(x), OutputScale.fit(y)
        x, y = standardiser.bounded(x), scale.shrink(y)
        learnt, tested = (Residuals(x[rows], y[rows], weight[rows]) for rows in (~held, held))
        start = np.random.default_rng(0).normal(0, 0.5, (x.shape[1] + 2) * units + 1)
        steps = [start, *islice(SOLVERS[solver](learnt, start), MOST_STEPS[solver])]
        errors = [2 * tested.measure(weights)[0] / tested.rows for weights in steps]
        kernel, readout = np.split(steps[np.argmin(errors)], [-units - 1])
        return cls(standardiser, kernel.reshape(-1, units), readout, scale, solver, min(errors))

    def __call__(self, x: Floats) -> Floats:
        hidden = np.tanh(self.standardiser.bounded(x) @ self.kernel[:-1] + self.kernel[-1])
        return self.scale.restore(hidden @ self.readout[:-1] + self.readout[-1])


class Residuals:
    """The network's weighted errors on some rows, as a `Problem` that TensorFlow works out."""

    def __init__(self, x: Floats, y: Floats, weight: Floats) -> None:
        self.rows = len(y)
        arrays = np.column_stack([x, np.ones(len(x))]), y[:, None], np.sqrt(weight / weight.mean())[:, None]
        self._data = [tensorflow().constant(array.astype(float)) for array in arrays]
        with STARTING:
            self._measure, self._curvature = _graphs()

    def measure(self, weights: Floats) -> tuple[float, Floats]:
        error, gradient = self._measure(tensorflow().constant(weights), *self._data)
        return float(error), gradient.numpy()

    def curvature(self, weights: Floats) -> Floats:
        return self._curvature(tensorflow().constant(weights), *self._data).numpy()


@cache
def _graphs() -> tuple[Any, Any]:
    tf = tensorflow()

    def layers(weights: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """The hidden units' values, and their weights in the output."""
        columns = tf.shape(x)[1]
        table = tf.reshape(weights[:-1], [columns + 1, -1])
        return tf.tanh(x @ table[:-1]), table[-1:]

    def measure(weights: Tensor, x: Tensor, y: Tensor, root: Tensor) -> tuple[Tensor, Tensor]:
        hidden, readout = layers(weights, x)
        error = tf.nn.l2_loss(root * (hidden @ tf.transpose(readout) + weights[-1] - y))
        return error, tf.gradients(error, weights)[0]

    def curvature(weights: Tensor, x: Tensor, y: Tensor, root: Tensor) -> Tensor:
        # Written out, because automatic differentiation would take a pass for each row.
        hidden, readout = layers(weights, x)
        inner = x[:, :, None] * ((1 - hidden * hidden) * readout)[:, None, :]
        jacobian = root * tf.concat([tf.reshape(inner, [tf.shape(x)[0], -1]), hidden, tf.ones_like(y)], 1)
        return tf.matmul(jacobian, jacobian, transpose_a=True)

    specs = [tf.TensorSpec([None] * rank, tf.float64) for rank in (1, 2, 2, 2)]
    traced = [tf.function(f, autograph=False).get_concrete_function(*specs) for f in (measure, curvature)]
    return traced[0], traced[1]
