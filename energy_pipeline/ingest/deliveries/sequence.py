"""Finds the rows of one series whose stamps break the order of their file, as a mistyped month does."""

import itertools
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS

JUMP_SECONDS = 20 * DAY_SECONDS  # less than any mistyped month
MAX_JUMPS = 200  # a file with more is in no order of time
MAX_SHARE = 0.1  # nor is one in which more rows than that, and more than two, seem out of sequence
DENSE_STEP = 6 * HOUR_SECONDS  # with longer steps, a true gap too often lasts a whole number of months


def out_of_sequence(starts: np.ndarray, zone: str) -> np.ndarray:
    """A mask over `starts`, which are epoch seconds in the order of the file."""
    stray = np.zeros(len(starts), bool)
    distances = np.diff(starts)
    if len(starts) < 4 or max(distances.max(), -distances.min()) <= JUMP_SECONDS:
        return stray
    step = float(np.median(distances[distances != 0]))  # negative if the newest row comes first
    while True:
        rows = np.flatnonzero(~stray)
        times = starts[rows]
        jumps = np.flatnonzero(np.abs(np.diff(times)) > max(JUMP_SECONDS, 3 * abs(step))) + 1
        if not 0 < len(jumps) <= MAX_JUMPS:
            break
        edges = [0, *jumps.tolist(), len(times)]
        runs = sorted(itertools.pairwise(edges), key=lambda run: run[1] - run[0])[:-1]
        if not (run := next((run for run in runs if _is_astray(times, *run, step, zone)), None)):
            break
        stray[rows[slice(*run)]] = True
    return stray if stray.sum() <= max(2, MAX_SHARE * len(starts)) else np.zeros(len(starts), bool)


def _is_astray(times: np.ndarray, first: int, end: int, step: float, zone: str) -> bool:
    """Whether the rows from `first` up to `end`, between two jumps, belong with their neighbours."""
    onwards, size = np.sign(step), abs(step)
    span = abs(times[end - 1] - times[first])
    if first > 0 and end < len(times):
        hole = onwards * (times[end] - times[first - 1])
        if not 0 <= hole <= span + 3 * size + DAY_SECONDS:
            return False
        if hole >= 1.5 * size + span / 2:  # they stand in the place of the rows that are missing
            return True
    if span > DAY_SECONDS:
        return False
    if first > 0:
        own, neighbour, jump = times[first], times[first - 1], times[first] - times[first - 1]
    else:
        own, neighbour, jump, step = times[end - 1], times[end], times[end] - times[end - 1], -step
    if size > DENSE_STEP and onwards * jump > 0:
        return False
    clocks = (ZoneInfo(zone), UTC)
    return any(_months_apart(own, due, clock) for due in (neighbour, neighbour + step) for clock in clocks)


def _months_apart(one: float, other: float, clock: tzinfo) -> bool:
    first, second = (datetime.fromtimestamp(time, clock) for time in (one, other))
    return (first.day, first.time()) == (second.day, second.time())
