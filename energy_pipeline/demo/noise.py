"""Seeded noise that is a function of the hour, so that any window shows the same simulated history."""

import zlib

import numpy as np
import pandas as pd

from energy_pipeline.durations import HOUR

BLOCK = 2048  # values drawn from one seed
EPOCH = pd.Timestamp(0, tz="UTC")


def hour_numbers(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((times - EPOCH) // HOUR)


def white_noise(name: str, positions: np.ndarray) -> np.ndarray:
    """Independent standard normal values: always the same one for a name and a position."""
    first, last = positions.min() // BLOCK, positions.max() // BLOCK
    seeds = ([zlib.crc32(name.encode()), block] for block in range(first, last + 1))
    drawn = np.concatenate([np.random.default_rng(seed).standard_normal(BLOCK) for seed in seeds])
    return drawn[positions - first * BLOCK]


def smooth_noise(name: str, positions: np.ndarray, span: int) -> np.ndarray:
    """Standard normal values that change smoothly, and are uncorrelated after about `span` positions."""
    knot, past = np.divmod(positions, span)
    angle = np.pi / 2 * past / span
    return np.cos(angle) * white_noise(name, knot) + np.sin(angle) * white_noise(name, knot + 1)
