"""The small function-fitting network of Pîrjan et al. (2018): one tanh layer, trained on all rows at once."""

from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats
from energy_pipeline.forecasting.models.contract import Standardiser
from energy_pipeline.forecasting.networks.backends import SETUP_LOCK, Tensor, tensorflow
from energy_pipeline.forecasting.networks.scaling import OutputScale
from energy_pipeline.forecasting.networks.solvers import SOLVERS
from energy_pipeline.stable_ids import stable_id

# A conjugate gradient step needs no Hessian, so it is much cheaper than the others and gains less.
MAX_STEPS = {"levenberg_marquardt": 40, "bayesian_regularisation": 40, "scaled_conjugate_gradient": 200}


@stable_id("FitNet")
@dataclass(frozen=True)
class FitNet:
    """A network with one tanh layer and one output."""

    standardiser: Standardiser
    kernel: Floats  # by column and unit; the last row is the biases
    readout: Floats  # by unit, and last the bias
    scale: OutputScale
    solver: str
    error: float  # validation MSE, divided by the variance of y

    @classmethod
    def fit(cls, x: Floats, y: Floats, weight: Floats, is_validation: Flags, units: int, solver: str) -> Self:
        """Trains on the rows outside `is_validation`, and keeps the step with the least validation error."""
        standardiser, scale = Standardiser.fit(x), OutputScale.fit(y)
        x, y = standardiser.bounded(x), scale.standardise(y)
        training, validation = (
            Residuals(x[rows], y[rows], weight[rows]) for rows in (~is_validation, is_validation)
        )
        start = np.random.default_rng(0).normal(0, 0.5, (x.shape[1] + 2) * units + 1)
        steps = [start, *islice(SOLVERS[solver](training, start), MAX_STEPS[solver])]
        errors = [2 * validation.loss_and_gradient(weights)[0] / validation.rows for weights in steps]
        kernel, readout = np.split(steps[np.argmin(errors)], [-units - 1])
        return cls(standardiser, kernel.reshape(-1, units), readout, scale, solver, min(errors))

    def __call__(self, x: Floats) -> Floats:
        hidden = np.tanh(self.standardiser.bounded(x) @ self.kernel[:-1] + self.kernel[-1])
        return self.scale.restore(hidden @ self.readout[:-1] + self.readout[-1])


class Residuals:
    """The network's weighted residuals on some rows, as a `LeastSquares` problem in TensorFlow."""

    def __init__(self, x: Floats, y: Floats, weight: Floats) -> None:
        self.rows = len(y)
        arrays = np.column_stack([x, np.ones(len(x))]), y[:, None], np.sqrt(weight / weight.mean())[:, None]
        self._data = [tensorflow().constant(array.astype(float)) for array in arrays]
        with SETUP_LOCK:
            self._loss_and_gradient, self._hessian = _graphs()

    def loss_and_gradient(self, weights: Floats) -> tuple[float, Floats]:
        error, gradient = self._loss_and_gradient(tensorflow().constant(weights), *self._data)
        return float(error), gradient.numpy()

    def hessian(self, weights: Floats) -> Floats:
        return self._hessian(tensorflow().constant(weights), *self._data).numpy()


@cache
def _graphs() -> tuple[Any, Any]:
    tf = tensorflow()

    def layers(weights: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """The hidden units' values, and their weights in the output."""
        columns = tf.shape(x)[1]
        table = tf.reshape(weights[:-1], [columns + 1, -1])
        return tf.tanh(x @ table[:-1]), table[-1:]

    def loss_and_gradient(weights: Tensor, x: Tensor, y: Tensor, root: Tensor) -> tuple[Tensor, Tensor]:
        hidden, readout = layers(weights, x)
        error = tf.nn.l2_loss(root * (hidden @ tf.transpose(readout) + weights[-1] - y))
        return error, tf.gradients(error, weights)[0]

    def hessian(weights: Tensor, x: Tensor, y: Tensor, root: Tensor) -> Tensor:
        # Written out, because automatic differentiation would take a pass for each row.
        hidden, readout = layers(weights, x)
        inner = x[:, :, None] * ((1 - hidden * hidden) * readout)[:, None, :]
        jacobian = root * tf.concat([tf.reshape(inner, [tf.shape(x)[0], -1]), hidden, tf.ones_like(y)], 1)
        return tf.matmul(jacobian, jacobian, transpose_a=True)

    specs = [tf.TensorSpec([None] * rank, tf.float64) for rank in (1, 2, 2, 2)]
    traced = [
        tf.function(f, autograph=False).get_concrete_function(*specs) for f in (loss_and_gradient, hessian)
    ]
    return traced[0], traced[1]
