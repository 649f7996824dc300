"""Thins a channel's samples to about one reading in five minutes, however fast they come.

A reading has both the samples' mean and their last value. So it serves a power and a counter alike, and an
edit of site.yaml can still change which of the two the channel is.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS
from energy_pipeline.site.clock import Grid

# held, pause: from samples, which came often enough or did not. given: one stamp, as it was pushed.
# mean, energy, spread: a statistic, of which the last is the energy of several intervals.
Form = Literal["held", "pause", "given", "mean", "energy", "spread"]

THINNED_TO = 5 * MINUTE_SECONDS
SLOW = 0.7  # of that: samples further apart are kept at their own times
HELD_FOR, LONGEST_RHYTHM = 12 * MINUTE_SECONDS, 65 * MINUTE_SECONDS
STEADY_RISE = 0.01  # of a counter's value. More may be a fault, which must stay one jump to be recognised


class Reading(NamedTuple):
    starts_at: int
    ends_at: int
    mean: float | None
    last: float | None
    form: Form


class Slots(NamedTuple):
    """The intervals that fast samples are averaged over. They divide the site's."""

    seconds: int
    origin: int

    @classmethod
    def of(cls, grid: Grid) -> Self:
        return cls(grid.seconds if grid.seconds % THINNED_TO else THINNED_TO, grid.origin)

    def floor(self, time: int) -> int:
        return time - (time - self.origin) % self.seconds


@dataclass
class Track:
    """A channel's newest sample, and the integral of its samples since its last reading."""

    at: int
    value: float
    cut: int  # where its last reading ended
    area: float = 0.0
    gap: int = 0  # between its last two samples

    @classmethod
    def begin(cls, at: int, value: float) -> tuple[Self, list[Reading]]:
        return cls(at, value, at), [Reading(at, at, None, value, "held")]

    def close(self) -> list[Reading]:
        """The reading up to the newest sample."""
        return self._cut(self.at, self.value) if self.cut < self.at else []

    def add(self, at: int, value: float, slots: Slots) -> list[Reading]:
        """A sample that is up to an hour older than the newest is a repeat. An older one starts anew."""
        if at < self.at - HOUR_SECONDS:
            readings = [*self.close(), *self.begin(at, value)[1]]
            self.at, self.value, self.cut, self.gap = at, value, at, 0
            return readings
        if at <= self.at:
            self.value = value if at == self.at else self.value
            return []
        readings = (
            self._fast(at, value, slots) if at - self.at <= SLOW * slots.seconds else self._slow(at, value)
        )
        self.at, self.value, self.gap = at, value, at - self.at
        return readings

    def _fast(self, at: int, value: float, slots: Slots) -> list[Reading]:
        readings, edge = [], max(slots.floor(at), self.at)
        if edge > self.at:
            share, rise = (edge - self.at) / (at - self.at), value - self.value
            is_steady = 0 <= rise <= STEADY_RISE * self.value
            self.area += self.value * (edge - self.at)
            readings = self._cut(edge, self.value + rise * (share if is_steady else round(share)))
        self.area += self.value * (at - edge)
        return readings

    def _slow(self, at: int, value: float) -> list[Reading]:
        readings, gap = self.close(), at - self.at
        is_held = gap <= max(HELD_FOR, min(1.5 * self.gap or math.inf, LONGEST_RHYTHM))
        mean = self.value if gap <= DAY_SECONDS else None
        self.cut = at
        return [*readings, Reading(self.at, at, mean, value, "held" if is_held else "pause")]

    def _cut(self, end: int, last: float) -> list[Reading]:
        # Rounded, so that a constant stays one whatever its samples' times were.
        mean = float(f"{self.area / (end - self.cut):.9g}")
        reading = Reading(self.cut, end, mean, float(f"{last:.13g}"), "held")
        self.cut, self.area = end, 0.0
        return [reading]
