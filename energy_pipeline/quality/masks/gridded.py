"""One quantity on the site's steps, with when each value, mask and repair became known."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from energy_pipeline.durations import HOUR_US
from energy_pipeline.quality.masks.reasons import LOWERED, REASONS
from energy_pipeline.quality.resample import Steps, bearing
from energy_pipeline.quality.rows import NEVER

CODES = {reason: code for code, reason in enumerate(REASONS)}
UNMASKED = len(CODES)
LONGEST_REPAIR = HOUR_US
_NEVER_REPAIRED = [CODES[reason] for reason in (*LOWERED, "excluded")]


@dataclass(frozen=True)
class Mask:
    """One rule's result for each reading.

    Both times may depend only on readings known by then, so that later readings cannot change them.
    """

    reason: str
    masked: np.ndarray  # when the evidence was complete, or NEVER
    settled: np.ndarray  # from when this rule can no longer mask the reading, or NEVER
    linked: np.ndarray | bool = False  # the rule judges it in one run with the reading before it

    @classmethod
    def at_once(cls, reason: str, faulty: np.ndarray, known: np.ndarray) -> Self:
        """The mask of a rule that needs no later reading: `faulty` ones are masked as soon as `known`."""
        return cls(reason, np.where(faulty, known, NEVER), known)

    @classmethod
    def clear(cls, reason: str, settled: np.ndarray, linked: np.ndarray | bool = False) -> Self:
        """The mask of a rule that found no fault."""
        return cls(reason, np.full(len(settled), NEVER), settled, linked)


@dataclass
class GriddedSeries:
    """Parallel arrays over consecutive steps. NaN is a missing value and NEVER a missing time."""

    steps: Steps
    number: np.ndarray  # of each step
    value: np.ndarray  # as measured
    known: np.ndarray
    estimated: np.ndarray
    clean: np.ndarray  # after masks, corrections and repairs
    corrected: np.ndarray  # the operator's value
    reason: np.ndarray  # a value of CODES, or UNMASKED
    masked: np.ndarray  # when the value was masked
    repaired: np.ndarray  # when it was repaired
    settled: np.ndarray  # from when no rule can still mask it
    linked: np.ndarray  # as in a Mask, by any rule

    @classmethod
    def of(cls, steps: Steps, numbers: np.ndarray, values: np.ndarray, known: np.ndarray) -> Self:
        """Unmasked values at ascending step `numbers`. A gap is known with the reading that ends it."""
        number = np.arange(numbers[0], numbers[-1] + 1) if len(numbers) else numbers
        size, at = len(number), numbers - numbers[:1]
        if size == len(numbers):
            value, when = values.astype(float), known.copy()
        else:
            value = np.full(size, np.nan)
            when = np.repeat(np.minimum.accumulate(known[::-1])[::-1], np.diff(at, prepend=-1))
            value[at], when[at] = values, known
        return cls(
            steps,
            number,
            value,
            when,
            estimated=np.zeros(size, bool),
            clean=value.copy(),
            corrected=np.full(size, np.nan),
            reason=np.full(size, UNMASKED, np.int8),
            masked=np.full(size, NEVER),
            repaired=np.full(size, NEVER),
            settled=np.maximum.accumulate(when),
            linked=np.zeros(size, bool),
        )

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, part: slice) -> Self:
        steps, *arrays = (getattr(self, field.name) for field in fields(self))
        return type(self)(steps, *(array[part] for array in arrays))

    def copy(self) -> Self:
        steps, *arrays = (getattr(self, field.name) for field in fields(self))
        return type(self)(steps, *(array.copy() for array in arrays))

    @cached_property
    def clock(self) -> np.ndarray:
        """When each step and all before it were known."""
        return np.maximum.accumulate(self.known)

    def place(self, numbers: np.ndarray, values: np.ndarray, elsewhere: float) -> np.ndarray:
        """Aligns `values`, given at the step `numbers`, with this series. Other steps get `elsewhere`."""
        if np.array_equal(numbers, self.number):
            return values
        placed = np.full(len(self), elsewhere, values.dtype)
        if len(self):
            inside = (numbers >= self.number[0]) & (numbers <= self.number[-1])
            placed[numbers[inside] - self.number[0]] = values[inside]
        return placed

    def mask(self, mask: Mask) -> None:
        """Applies a mask. A reading keeps its earliest one, so that its reason never changes."""
        at, code = np.flatnonzero(mask.masked < NEVER), CODES[mask.reason]
        when = np.maximum(mask.masked[at], self.known[at])
        first = (when < self.masked[at]) | ((when == self.masked[at]) & (code < self.reason[at]))
        at = at[first]
        self.masked[at], self.reason[at] = when[first], code
        self.clean[at], self.repaired[at] = np.nan, NEVER
        self.settled = np.maximum(self.settled, mask.settled)
        self.linked = self.linked | mask.linked

    def correct(self, values: np.ndarray) -> None:
        """Put the operator's values, NaN where there is none, in place of the measured ones."""
        given = ~np.isnan(values)
        self.corrected = values
        self.clean[given], self.reason[given] = values[given], CODES["corrected"]
        self.masked[given] = self.repaired[given] = self.known[given]

    def repair(self, quantity: str = "power") -> None:
        """Interpolate short gaps and faults, once no mask can still fall on them or on their two ends."""
        good = np.flatnonzero(~np.isnan(self.clean))
        widths = np.diff(good) - 1
        for width in np.unique(widths[(widths > 0) & (widths * self.steps.length <= LONGEST_REPAIR)]):
            spans = good[:-1][widths == width, None] + np.arange(width + 2)
            spans = spans[~np.isin(self.reason[spans], _NEVER_REPAIRED).any(axis=1)]
            spans = spans[self.settled[spans].max(axis=1) < NEVER]
            left, right = self.clean[spans[:, :1]], self.clean[spans[:, -1:]]
            self.clean[spans[:, 1:-1]] = _between(
                left, right, np.arange(1, width + 1) / (width + 1), quantity
            )
            self.repaired[spans[:, 1:-1]] = self.settled[spans].max(axis=1, keepdims=True)


def _between(left: np.ndarray, right: np.ndarray, share: np.ndarray, quantity: str) -> np.ndarray:
    if quantity.startswith("wind_direction"):
        angles = np.radians(left + ((right - left + 180) % 360 - 180) * share)
        return bearing(np.sin(angles), np.cos(angles))
    return left + (right - left) * share
