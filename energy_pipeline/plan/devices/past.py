"""What is known of one device's past: the plans that it was given, and what was read or said of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS


class Observation(NamedTuple):
    quantity: str  # charge, temperature or plugged; from a request also arrived, needed or started
    at: float
    known_at: float
    value: float
    until: float = math.nan  # the deadline of what is needed


class Segment(NamedTuple):
    """One interval of a plan. A later plan may have cut it short."""

    start: float
    end: float
    power: float
    start_level: float
    level: float
    issued_at: float

    def level_at(self, time: float) -> float:
        share = min((time - self.start) / (self.end - self.start), 1)
        return self.start_level + (self.level - self.start_level) * share


def with_plans(earlier: np.ndarray, plans: np.ndarray) -> np.ndarray:
    """Rows of Segment's fields, in order of issue. Each plan replaces all that comes after its start."""
    rows = np.concatenate([earlier, plans])
    replaced_at = np.minimum.accumulate(rows[::-1, 0])[::-1]
    return rows[np.append(rows[:-1, 0] < replaced_at[1:], True)]


@dataclass(frozen=True)
class Past:
    now: float
    planned: np.ndarray = field(default_factory=lambda: np.empty((0, len(Segment._fields))))
    observed: dict[str, np.ndarray] = field(default_factory=dict)  # rows of at, known_at, value and until
    metered: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))  # start, end, kW and known_at

    def as_planned(self, moment: float) -> Self:
        """As it was known when the plan that runs at that moment was issued."""
        return replace(self, now=segment.issued_at) if (segment := self.segment_at(moment)) else self

    def observations(self, quantity: str, since: float = -math.inf) -> Iterator[Observation]:
        """The newest first."""
        rows = self.observed.get(quantity, np.empty((0, 4)))
        first, end = np.searchsorted(rows[:, 0], since), np.searchsorted(rows[:, 0], self.now, "right")
        return (Observation(quantity, *row.tolist()) for row in rows[first:end][::-1] if row[1] <= self.now)

    def newest(self, quantity: str, since: float = -math.inf) -> Observation | None:
        return next(self.observations(quantity, since), None)

    def anchor(self, quantity: str, moment: float) -> Observation | None:
        """The newest, unless it is over a day old and the plans have long been carrying it forward."""
        seen, segment = self.newest(quantity), self.segment_at(moment)
        if seen and segment and seen.at < self.now - DAY_SECONDS and seen.known_at <= segment.issued_at:
            return None
        return seen

    def segment_at(self, time: float) -> Segment | None:
        """The last that had begun."""
        place = np.searchsorted(self.planned[:, 0], time, "right")
        return Segment(*self.planned[place - 1].tolist()) if place else None

    def segments(self, start: float, end: float) -> Iterator[tuple[float, float, Segment]]:
        """Each that ran between two times, with the start and end of that part of it."""
        first, last = np.searchsorted(self.planned[:, 0], [start, end])
        found = [Segment(*row) for row in self.planned[max(first - 1, 0) : last].tolist()]
        for segment, cut in zip(found, [*(later.start for later in found[1:]), end], strict=False):
            if (begins := max(segment.start, start)) < (ends := min(segment.end, cut)):
                yield begins, ends, segment

    def flows(self, start: float, end: float) -> list[tuple[float, float, float]]:
        """Starts, ends and kW between two times: by its meter as far as that is read, and then as planned."""
        first, last = (
            np.searchsorted(self.metered[:, 1], start, "right"),
            np.searchsorted(self.metered[:, 0], end),
        )
        rows = self.metered[first:last]
        read = [(max(a, start), min(b, end), kw) for a, b, kw, _ in rows[rows[:, 3] <= self.now].tolist()]
        return read + [
            (a, b, each.power) for a, b, each in self.segments(read[-1][1] if read else start, end)
        ]

    def energy_kwh(self, start: float, end: float) -> float:
        return sum(kw * (b - a) for a, b, kw in self.flows(start, end) if b > a) / HOUR_SECONDS
