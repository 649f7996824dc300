"""Training by gradient descent in TensorFlow, with a masked loss and early stopping.

The graphs hold no variables and take any sizes. So each is traced once in a process, and threads share it.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints
from energy_pipeline.forecasting.networks.architectures import Forward, Weights
from energy_pipeline.forecasting.networks.backends import SETUP_LOCK, Tensor, TensorFlow, tensorflow
from energy_pipeline.forecasting.networks.optimisers import OPTIMISERS

ROUNDS = 12  # the validation error is measured after each
PATIENCE = 4  # rounds without improvement before training stops
MAX_GRADIENT_NORM = 1.0
VALIDATION_BATCHES = 24  # the validation set is thinned to this many batches


@dataclass(frozen=True)
class Dataset:
    """The first axis of each array is the cases: rows, or sequences of them."""

    inputs: tuple[np.ndarray, ...]
    y: Floats  # shaped like the network's output
    weight: Floats  # shaped like y; 0 masks a value, which may then be NaN
    is_validation: Flags  # broadcasts to y; these values only decide when to stop


@dataclass(frozen=True)
class TrainingSchedule:
    steps: int
    batch_size: int  # cases
    optimiser: str = "adam"
    learning_rate_factor: float = 1.0  # times the optimiser's default learning rate
    weight_decay: float = 0.1  # per step and unit of learning rate (Loshchilov and Hutter 2019)


def train(
    forward: Forward, start: Weights, dataset: Dataset, schedule: TrainingSchedule
) -> tuple[Weights, float]:
    """Trains from the weights `start`. Returns the weights with the least validation MSE, and that MSE."""
    tf, random = tensorflow(), np.random.default_rng(0)
    training = _tensors(dataset, dataset.weight * ~dataset.is_validation)
    validation = _tensors(
        dataset, dataset.weight * dataset.is_validation, VALIDATION_BATCHES * schedule.batch_size
    )
    with SETUP_LOCK:
        ranks, specs = tuple(w.ndim for w in start), tuple((t.shape.rank, t.dtype) for t in training)
        run_round, error_of = _graphs(forward, schedule.optimiser, ranks, specs)

    shapes = [tf.constant(w.shape, tf.int32) for w in start]
    flat = tf.constant(np.concatenate([w.ravel() for w in start]), tf.float32)
    state, best, best_error, waited = (flat, tf.zeros_like(flat), tf.zeros_like(flat)), flat, np.inf, 0
    learning_rate = schedule.learning_rate_factor * OPTIMISERS[schedule.optimiser].learning_rate
    for steps in np.array_split(np.arange(schedule.steps, dtype=np.float32), ROUNDS):
        batches = _batches(random, len(training[0]), len(steps), schedule.batch_size)
        rates = (learning_rate * (1 + np.cos(np.pi * steps / schedule.steps)) / 2).astype(np.float32)
        state = run_round(
            state, shapes, training, batches, steps + 1, rates, np.float32(schedule.weight_decay)
        )
        if (error := float(error_of(state[0], shapes, validation))) < best_error:
            best, best_error, waited = state[0], error, 0
        elif (waited := waited + 1) == PATIENCE:
            break
    parts = np.split(best.numpy(), np.cumsum([w.size for w in start])[:-1])
    return tuple(part.reshape(w.shape) for part, w in zip(parts, start, strict=True)), best_error


def _tensors(dataset: Dataset, weight: Floats, max_cases: int | None = None) -> list[Tensor]:
    """The inputs, y and weight of the cases that have any weight, evenly thinned to `max_cases`."""
    weight = weight if weight.any() else dataset.weight  # too few values for a validation set
    cases = np.flatnonzero(weight.reshape(len(weight), -1).any(axis=1))
    cases = cases[:: -(-len(cases) // (max_cases or len(cases)))]
    arrays = [a[cases] for a in (*dataset.inputs, np.where(weight > 0, dataset.y, 0), weight)]
    return [tensorflow().constant(a.astype(np.float32 if a.dtype.kind == "f" else np.int32)) for a in arrays]


def _batches(random: np.random.Generator, cases: int, steps: int, size: int) -> Ints:
    size = min(size, cases)
    return np.resize(random.permutation(cases), (steps, size)).astype(np.int32)


@cache
def _graphs(
    forward: Forward, optimiser: str, ranks: tuple[int, ...], specs: tuple[Any, ...]
) -> tuple[Any, Any]:
    tf, ops, rule = tensorflow(), TensorFlow(), OPTIMISERS[optimiser].rule

    def error_of(flat: Tensor, shapes: list[Tensor], data: list[Tensor]) -> Tensor:
        """The masked loss of De Grève et al. (2020, section 2.1.2), with weights in place of a 0/1 mask."""
        *inputs, y, weight = data
        parts = tf.split(flat, tf.stack([tf.reduce_prod(shape) for shape in shapes]), num=len(shapes))
        residual = forward(ops, [tf.reshape(*pair) for pair in zip(parts, shapes, strict=True)], *inputs) - y
        return tf.reduce_sum(weight * tf.square(residual)) / tf.reduce_sum(weight)

    def run_round(
        state: Any,
        shapes: Any,
        data: Any,
        batches: Tensor,
        steps: Tensor,
        rates: Tensor,
        weight_decay: Tensor,
    ) -> Any:
        def step(i: Tensor, flat: Tensor, mean: Tensor, square: Tensor) -> tuple[Tensor, ...]:
            error = error_of(flat, shapes, [tf.gather(array, batches[i]) for array in data])
            gradient = tf.clip_by_norm(tf.gradients(error, flat)[0], MAX_GRADIENT_NORM)
            move, mean, square = rule(gradient, mean, square, steps[i])
            after = flat - rates[i] * (move + weight_decay * flat)
            return i + 1, *(tf.reshape(vector, [-1]) for vector in (after, mean, square))

        return tf.while_loop(lambda i, *_: i < tf.size(steps), step, (0, *state), parallel_iterations=1)[1:]

    vector, batches = tf.TensorSpec([None]), tf.TensorSpec([None, None], tf.int32)
    shapes = [tf.TensorSpec([rank], tf.int32) for rank in ranks]
    data = [tf.TensorSpec([None] * rank, dtype) for rank, dtype in specs]
    return (
        tf.function(run_round, autograph=False).get_concrete_function(
            (vector,) * 3, shapes, data, batches, vector, vector, tf.TensorSpec([])
        ),
        tf.function(error_of, autograph=False).get_concrete_function(vector, shapes, data),
    )
