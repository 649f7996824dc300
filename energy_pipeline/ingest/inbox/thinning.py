"""Thins a channel's samples to about one reading in five minutes, however fast they come.

A reading has both the samples' mean and their last value. So it serves a power and a counter alike, and an
edit of site.yaml can still change which of the two the channel is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS
from energy_pipeline.site.clock import Grid

# held, pause: from samples, which came often enough or did not. given: one stamp, as it was pushed.
# mean, energy, spread: a statistic, of which the last is the energy of several intervals.
Form = Literal["held", "pause", "given", "mean", "energy", "spread"]

THINNED_TO = 5 * MINUTE_SECONDS
SLOW = 0.7  # of that: samples further apart keep their own times, unless they rise as a counter does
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
    reach: int = 0  # the latest time that it has had, which is `at` unless older samples are replayed

    @classmethod
    def begin(cls, at: int, value: float) -> tuple[Self, list[Reading]]:
        return cls(at, value, at, reach=at), [Reading(at, at, None, value, "held")]

    def close(self) -> list[Reading]:
        """The reading up to the newest sample."""
        return self._cut(self.at, self.value) if self.cut < self.at else []

    def add(self, at: int, value: float, slots: Slots, *, was_unheard: bool = False) -> list[Reading]:
        """A sample that is up to an hour older than the newest is a repeat. An older one starts anew.

        `was_unheard` says that nobody listened for a part of the time since the sample before.
        """
        if at < self.at - HOUR_SECONDS:
            readings = [*self.close(), *self.begin(at, value)[1]]
            self.at, self.value, self.cut, self.gap = at, value, at, 0
            return readings
        if at <= self.at:
            self.value = value if at == self.at else self.value
            return []
        gap, is_steady = at - self.at, 0 <= value - self.value <= STEADY_RISE * self.value
        if gap <= SLOW * slots.seconds or (is_steady and gap <= HELD_FOR):
            readings = self._up_to_edges(at, value, slots, is_steady=is_steady)
        else:
            readings = self._up_to_sample(at, value, was_unheard=was_unheard)
        self.at, self.value, self.gap, self.reach = at, value, gap, max(at, self.reach)
        return readings

    def _up_to_edges(self, at: int, value: float, slots: Slots, *, is_steady: bool) -> list[Reading]:
        readings, done = [], self.at
        for edge in range(slots.floor(self.at) + slots.seconds, at + 1, slots.seconds):
            share = (edge - self.at) / (at - self.at)
            self.area, done = self.area + self.value * (edge - done), edge
            readings += self._cut(
                edge, self.value + (value - self.value) * (share if is_steady else round(share))
            )
        self.area += self.value * (at - done)
        return readings

    def _up_to_sample(self, at: int, value: float, *, was_unheard: bool) -> list[Reading]:
        readings, gap = self.close(), at - self.at
        is_held = gap <= max(HELD_FOR, min(1.5 * self.gap or math.inf, LONGEST_RHYTHM))
        is_back = self.at < self.reach <= at  # from a replay, over a time that has its readings
        is_known = gap <= DAY_SECONDS and not is_back and (is_held or not was_unheard)
        self.cut = at
        return [
            *readings,
            Reading(self.at, at, self.value if is_known else None, value, "held" if is_held else "pause"),
        ]

    def _cut(self, end: int, last: float) -> list[Reading]:
        # Rounded, so that a constant stays one whatever its samples' times were.
        mean = float(f"{self.area / (end - self.cut):.9g}")
        reading = Reading(self.cut, end, mean, float(f"{last:.13g}"), "held")
        self.cut, self.area = end, 0.0
        return [reading]


def thinned(samples: Sequence[tuple[int, float]], slots: Slots) -> tuple[Track, list[Reading]]:
    """Of samples in order of time, on their own."""
    track, readings = Track.begin(*samples[0])
    for at, value in samples[1:]:
        readings += track.add(at, value, slots)
    return track, readings
