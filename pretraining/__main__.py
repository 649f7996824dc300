"""Trains the prior's network on simulated meters, and writes its weights into the package.

    python -m pretraining [--meters N] [--epochs N]

No measured reading goes into it. Afterwards, raise METHOD_VERSION so that stored models are fitted again.
"""

import argparse
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.prior.inputs import LEVELS
from energy_pipeline.forecasting.prior.network import GRID, WEIGHTS, distribution, layers
from pretraining.cases import cases_of

HIDDEN = (160, 112, 96)
BATCH, LEARNING_RATE, WEIGHT_DECAY = 1024, 3e-3, 0.03
LEVEL_WEIGHTS = np.array([2, 1.5, 1, 1, 1, 1, 1, 1.5, 2], np.float32)  # the tails' losses are small
MEAN_WEIGHT, OUTLIER = 0.02, 25.0  # of the mean's squared error, which is linear beyond that many units


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=14_000)
    parser.add_argument("--epochs", type=int, default=6)
    given = parser.parse_args()
    meters = Parallel(-1, batch_size=50)(delayed(cases_of)(seed) for seed in range(given.meters))
    weights = train([np.concatenate(arrays) for arrays in zip(*meters, strict=True)], given.epochs)
    np.savez_compressed(Path(str(WEIGHTS)), *(np.round(w * GRID).astype(np.int32) for w in weights))


def train(cases: list[Floats], epochs: int) -> list[Floats]:
    import tensorflow as tf

    random, steps = np.random.default_rng(0), epochs * (len(cases[0]) // BATCH)
    weights = [tf.Variable(w, dtype=tf.float32) for w in _initial_weights(random, cases)]
    rate = tf.keras.optimizers.schedules.CosineDecay(0.0, steps - 200, 0.0, "rate", LEARNING_RATE, 200)
    optimiser = tf.keras.optimizers.AdamW(rate, weight_decay=WEIGHT_DECAY, global_clipnorm=1.0)

    @tf.function(jit_compile=True)
    def step(*batch: Any) -> Any:
        with tf.GradientTape() as tape:
            loss = _loss(tf, weights, *(tf.cast(array, tf.float32) for array in batch))
        optimiser.apply_gradients(zip(tape.gradient(loss, weights), weights, strict=True))
        return loss

    for epoch in range(epochs):
        batches = random.permutation(len(cases[0]))[: steps // epochs * BATCH].reshape(-1, BATCH)
        losses = [step(*(array.take(rows, axis=0) for array in cases)) for rows in batches]
        print(
            f"Epoch {epoch + 1} of {epochs}, on {len(cases[0]):,} rows: loss {np.mean(losses):.4f}",
            flush=True,
        )
    return [w.numpy() for w in weights]


def _initial_weights(random: np.random.Generator, cases: list[Floats]) -> Iterator[Floats]:
    features, forecasts, corrections, shapes = (array.shape[1] for array in cases[:4])
    outputs = forecasts + corrections + 2 + len(LEVELS) * (1 + shapes)
    for inward, outward in pairwise([features, *HIDDEN, outputs]):
        yield random.normal(0, (0.1 if outward == outputs else 1) / np.sqrt(inward), (inward, outward))
        yield np.zeros(outward)


def _loss(tf: Any, weights: list[Any], x: Any, *rest: Any) -> Any:
    forecasts, corrections, shapes, outcome, weight = rest
    mean, quantiles = distribution(
        layers(x, weights, tf.nn.relu), forecasts, corrections, shapes, tf.experimental.numpy
    )
    miss, levels = outcome[:, None] - quantiles, LEVELS.astype(np.float32)
    pinball = tf.reduce_mean(tf.maximum(levels * miss, (levels - 1) * miss) * LEVEL_WEIGHTS, axis=1)
    error = tf.abs(outcome - mean) * weight
    capped = tf.minimum(error, OUTLIER)
    return tf.reduce_mean(weight * pinball + MEAN_WEIGHT * capped * (2 * error - capped))


if __name__ == "__main__":
    main()
