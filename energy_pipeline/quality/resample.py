"""From rows at any resolution to the site's steps, conserving energy."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from energy_pipeline.durations import DAY_US, SECOND_US
from energy_pipeline.quality.rows import Rows, expand, usual_spacing
from energy_pipeline.site.clock import Grid
from energy_pipeline.stable_ids import stable_id


@stable_id("Steps")
@dataclass(frozen=True)
class Steps:
    """The site's intervals, numbered from 1970. Times and lengths are in microseconds."""

    length: int
    origin: int = 0

    @classmethod
    def of(cls, grid: Grid) -> Self:
        return cls(grid.seconds * SECOND_US, grid.origin * SECOND_US)

    def holding(self, times: np.ndarray) -> np.ndarray:
        """The number of the step that contains each time."""
        return (times - self.origin) // self.length

    def start(self, numbers: np.ndarray) -> np.ndarray:
        return numbers * self.length + self.origin

    def covering(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each pair of a period and a step that overlap: the period's index, the step and the overlap."""
        first = self.holding(start)
        period, offset = expand(self.holding(end - 1) + 1 - first)
        step = first[period] + offset
        opens = self.start(step)
        return period, step, np.minimum(end[period], opens + self.length) - np.maximum(start[period], opens)


@dataclass(frozen=True)
class ResamplingWeights:
    """Resampling weights: each row's share in each step, ordered by step. A step's shares add up to one."""

    row: np.ndarray
    step: np.ndarray
    share: np.ndarray

    @cached_property
    def _firsts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.step, prepend=self.step[:1] - 1))

    @cached_property
    def steps(self) -> np.ndarray:
        """The steps that have a value."""
        return self.step[self._firsts]

    def mean(self, values: np.ndarray, quantity: str = "power") -> np.ndarray:
        """The weighted mean of the rows' `values` in each step. Directions are averaged as vectors."""
        if quantity.startswith("wind_direction"):
            angles = np.radians(values)
            return bearing(self.mean(np.sin(angles)), self.mean(np.cos(angles)))
        return self._by_step(np.add, self._linked(values) * self.share)

    def greatest(self, values: np.ndarray) -> np.ndarray:
        return self._by_step(np.maximum, self._linked(values))

    def least(self, values: np.ndarray) -> np.ndarray:
        return self._by_step(np.minimum, self._linked(values))

    @cached_property
    def _one_each(self) -> bool:
        return np.array_equal(self.row, np.arange(len(self.row)))

    def _linked(self, values: np.ndarray) -> np.ndarray:
        return values[: len(self.row)] if self._one_each else values[self.row]

    def _by_step(self, combine: np.ufunc, linked: np.ndarray) -> np.ndarray:
        return linked if len(linked) == len(self._firsts) else combine.reduceat(linked, self._firsts)


def bearing(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Degrees from 0 up to 360. Rounding stops a tiny negative angle from becoming 360."""
    return np.round(np.degrees(np.arctan2(east, north)), 9) % 360


def resampling_weights(rows: Rows, steps: Steps, reach: int) -> ResamplingWeights:
    """The weights that resample non-overlapping `rows` to `steps`.

    Instants up to `reach` microseconds apart are always interpolated between.
    """
    step = steps.holding(rows.start)
    if (steps.start(step) == rows.start).all() and (rows.end - rows.start == steps.length).all():
        return ResamplingWeights(np.arange(len(rows)), step, np.ones(len(rows)))
    is_instant = rows.start == rows.end
    intervals, instants = np.flatnonzero(~is_instant), np.flatnonzero(is_instant)
    parts = [(intervals, _covered(rows.start[intervals], rows.end[intervals], steps))]
    if len(instants):
        times = rows.start[instants]
        parts += [(instants, _averaged(times, steps)), (instants, _interpolated(times, steps, reach))]
    row, step, share = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    for index, weights in parts:
        new = ~np.isin(weights.step, step)
        row, step = np.append(row, index[weights.row[new]]), np.append(step, weights.step[new])
        share = np.append(share, weights.share[new])
    order = np.argsort(step, kind="stable")
    return ResamplingWeights(row[order], step[order], share[order])


def _covered(start: np.ndarray, end: np.ndarray, steps: Steps) -> ResamplingWeights:
    """Links intervals to the steps that they cover completely. The energy of other steps is not known."""
    row, step, overlap = steps.covering(start, end)
    group = np.cumsum(np.diff(step, prepend=step[:1]) > 0)
    whole = (np.bincount(group, overlap) == steps.length)[group]
    return ResamplingWeights(row[whole], step[whole], overlap[whole] / steps.length)


def _averaged(times: np.ndarray, steps: Steps) -> ResamplingWeights:
    step = steps.holding(times)
    _, group, counts = np.unique(step, return_inverse=True, return_counts=True)
    row = np.flatnonzero(counts[group] > 1)
    return ResamplingWeights(row, step[row], 1 / counts[group[row]])


def _interpolated(times: np.ndarray, steps: Steps, reach: int) -> ResamplingWeights:
    """The value at each step's middle, between instants that are near or at their usual spacing."""
    spacing = np.diff(times)
    usual = np.append(spacing[:1], usual_spacing(times)[1:-1])
    bridged = spacing <= np.clip(usual * 3 // 2, reach, DAY_US)
    half = steps.length // 2
    after = steps.holding(times - half) + 1  # the first step whose middle is after each instant
    central = steps.start(after - 1) + half == times
    left, offset = expand((np.diff(after) - central[1:]) * bridged)
    step = after[left] + offset
    late = (steps.start(step) + half - times[left]) / spacing[left]
    return ResamplingWeights(
        np.concatenate([left, left + 1, np.flatnonzero(central)]),
        np.concatenate([step, step, after[central] - 1]),
        np.concatenate([1 - late, late, np.ones(central.sum())]),
    )
