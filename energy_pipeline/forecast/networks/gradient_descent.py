"""Training by gradient descent in TensorFlow, with a masked loss and early stopping.

The graphs hold no variables and take any sizes. So each is traced once in a process, and threads share it.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from energy_pipeline.forecast.data.arrays import Flags, Floats, Ints
from energy_pipeline.forecast.networks.architectures import Forward, Weights
from energy_pipeline.forecast.networks.backends import STARTING, Tensor, TensorFlow, tensorflow
from energy_pipeline.forecast.networks.optimisers import OPTIMISERS

ROUNDS = 12  # after each, the held-out error is measured
PATIENCE = 4  # rounds without a new best
LONGEST_GRADIENT = 1.0
CHECKED_BATCHES = 24  # the held-out error is measured on at most so many batches' worth of cases


@dataclass(frozen=True)
class Dataset:
    """The first axis of each array is the cases: rows, or sequences of them."""

    inputs: tuple[np.ndarray, ...]
    y: Floats  # shaped like the network's output
    weight: Floats  # shaped like y; 0 masks a value, which may then be NaN
    held: Flags  # broadcasts to y: the values that are not learnt from, and tell when to stop


@dataclass(frozen=True)
class TrainingSchedule:
    steps: int
    batch: int  # cases
    optimiser: str = "adam"
    pace: float = 1.0  # times the optimiser's usual learning rate
    decay: float = 0.1  # of the weights, per step and unit of learning rate (Loshchilov and Hutter 2019)


def train(
    forward: Forward, start: Weights, dataset: Dataset, schedule: TrainingSchedule
) -> tuple[Weights, float]:
    """The weights with the least held-out mean squared error, and that error."""
    tf, random = tensorflow(), np.random.default_rng(0)
    learnt = _tensors(dataset, dataset.weight * ~dataset.held)
    checked = _tensors(dataset, dataset.weight * dataset.held, CHECKED_BATCHES * schedule.batch)
    with STARTING:
        ranks, specs = tuple(w.ndim for w in start), tuple((t.shape.rank, t.dtype) for t in learnt)
        run_round, error_of = _graphs(forward, schedule.optimiser, ranks, specs)

    shapes = [tf.constant(w.shape, tf.int32) for w in start]
    flat = tf.constant(np.concatenate([w.ravel() for w in start]), tf.float32)
    state, best, least, waited = (flat, tf.zeros_like(flat), tf.zeros_like(flat)), flat, np.inf, 0
    pace = schedule.pace * OPTIMISERS[schedule.optimiser].rate
    for steps in np.array_split(np.arange(schedule.steps, dtype=np.float32), ROUNDS):
        batches = _batches(random, len(learnt[0]), len(steps), schedule.batch)
        rates = (pace * (1 + np.cos(np.pi * steps / schedule.steps)) / 2).astype(np.float32)
        state = run_round(state, shapes, learnt, batches, steps + 1, rates, np.float32(schedule.decay))
        if (error := float(error_of(state[0], shapes, checked))) < least:
            best, least, waited = state[0], error, 0
        elif (waited := waited + 1) == PATIENCE:
            break
    parts = np.split(best.numpy(), np.cumsum([w.size for w in start])[:-1])
    return tuple(part.reshape(w.shape) for part, w in zip(parts, start, strict=True)), least


def _tensors(dataset: Dataset, weight: Floats, most: int | None = None) -> list[Tensor]:
    """The inputs, y and weight of the cases that have any weight, evenly thinned to `most`."""
    weight = weight if weight.any() else dataset.weight  # too few values to hold any out
    cases = np.flatnonzero(weight.reshape(len(weight), -1).any(axis=1))
    cases = cases[:: -(-len(cases) // (most or len(cases)))]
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
        """The masked loss of De Grève et al. (2020, section 2.1.2), with weights for a mask."""
        *inputs, y, weight = data
        parts = tf.split(flat, tf.stack([tf.reduce_prod(shape) for shape in shapes]), num=len(shapes))
        miss = forward(ops, [tf.reshape(*pair) for pair in zip(parts, shapes, strict=True)], *inputs) - y
        return tf.reduce_sum(weight * tf.square(miss)) / tf.reduce_sum(weight)

    def run_round(
        state: Any, shapes: Any, data: Any, batches: Tensor, steps: Tensor, rates: Tensor, decay: Tensor
    ) -> Any:
        def step(i: Tensor, flat: Tensor, mean: Tensor, square: Tensor) -> tuple[Tensor, ...]:
            error = error_of(flat, shapes, [tf.gather(array, batches[i]) for array in data])
            gradient = tf.clip_by_norm(tf.gradients(error, flat)[0], LONGEST_GRADIENT)
            move, mean, square = rule(gradient, mean, square, steps[i])
            after = flat - rates[i] * (move + decay * flat)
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
