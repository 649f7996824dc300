"""Channels that nothing but their order tells apart: blocks below each other, or rows by turns."""

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS

BLOCK = "block"  # a key under `where`, in a table that has no column of that name
DIFFERING = 0.2  # of the repeated times. Fewer are taken for corrections.


def block_numbers(clock: np.ndarray) -> np.ndarray:
    """Each row's block, from 1. `clock` has the times as written, in the file's order."""
    _, which, counts = np.unique(clock, return_inverse=True, return_counts=True)
    moves = np.diff(clock)
    # A step back of up to an hour is the end of summer time.
    restarts = moves * (1 if (moves > 0).sum() >= (moves < 0).sum() else -1) < -HOUR_SECONDS
    if 0 < restarts.sum() < counts.max():
        return np.r_[1, 1 + np.cumsum(restarts)]
    order = np.argsort(which, kind="stable")
    turn = np.empty(len(clock), int)
    turn[order] = np.arange(len(clock)) - np.repeat(np.cumsum(counts) - counts, counts)
    usual = int(np.median(counts)) if len(counts) else 1
    if (moves == 0).sum() > len(clock) / 4:
        return 1 + turn % usual
    return 1 + np.where(counts[which] == 2 * usual, turn // 2, turn)


def hides_blocks(clock: np.ndarray, values: np.ndarray) -> bool:
    """Whether many times repeat with other values, for longer than a clock change accounts for."""
    clock, values = clock[np.isfinite(values)], values[np.isfinite(values)]
    if (np.diff(clock) > 0).all():
        return False
    order = np.lexsort((values, clock))
    times, first, counts = np.unique(clock[order], return_index=True, return_counts=True)
    lowest, highest = values[order][first], values[order][first + counts - 1]
    repeated = (counts > 1) & ((lowest != 0) | (highest != 0))
    if (counts > 1).mean() < 0.3 or repeated.sum() < 3 or np.ptp(times[repeated]) <= HOUR_SECONDS:
        return False
    return bool(differ(lowest, highest)[repeated].mean() > DIFFERING)


def differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Which values differ by over 1%: of their size or, as a counter's level says nothing, of their range."""
    spread = np.ptp(np.r_[one, other]) if len(one) else 0
    return np.abs(one - other) > 0.01 * np.minimum(np.abs(other), spread) + 1e-9
