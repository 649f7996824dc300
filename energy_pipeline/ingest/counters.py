"""From a counter's readings to the energy between them, through resets, rollovers, dropouts and spikes."""

import math
from dataclasses import dataclass

import numpy as np

HOUR, DAY = 3600, 86400
SUSPECT_JUMP = 20  # times the fastest rise so far: wait for later readings before believing it
ABSURD_JUMP = 200  # times the fastest rise before and after: another meter, not energy
ABSURD_KW = 100
SPIKE_READINGS = 12


@dataclass(frozen=True)
class Rises:
    """Positions are those of the readings."""

    first: np.ndarray
    last: np.ndarray
    kwh: np.ndarray
    sure_at: np.ndarray  # the reading that completed the evidence
    events: list[tuple[int, str]]


def rises(times: np.ndarray, kwh: np.ndarray) -> Rises:
    """The energy between each believed reading and the next, given readings in the order of time."""
    return _Walk(times, kwh).run()


class _Walk:
    """Goes through the readings once, holding the last one that it believes."""

    def __init__(self, times: np.ndarray, kwh: np.ndarray) -> None:
        self.times, self.kwh = np.ascontiguousarray(times, float).data, np.ascontiguousarray(kwh, float).data
        self.count = len(kwh)
        self.since = np.full(self.count, -1)
        self.rise = np.zeros(self.count)
        self.sure_at = np.arange(self.count)
        self.events: list[tuple[int, str]] = []
        self.held = 0
        self.peak = 0.0  # kWh a second

    def run(self) -> Rises:
        i = 1
        while i < self.count:
            rise, rate = self.kwh[i] - self.kwh[self.held], self._rate(self.held, i)
            if rise < 0:
                i = self._after_fall(i)
            elif rate > SUSPECT_JUMP * self.peak:
                i = self._after_jump(i)
            else:
                i = self._book(i, rise)
        last = np.flatnonzero(self.since >= 0)
        sure_at = np.maximum.accumulate(self.sure_at)[last]
        return Rises(self.since[last], last, self.rise[last], sure_at, self.events)

    def _rate(self, first: int, last: int) -> float:
        return (self.kwh[last] - self.kwh[first]) / (self.times[last] - self.times[first])

    def _book(self, i: int, rise: float) -> int:
        self.peak = max(self.peak, rise / (self.times[i] - self.times[self.held]))
        self.since[i], self.rise[i], self.held = self.held, rise, i
        return i + 1

    def _rebase(self, i: int, sure_at: int) -> int:
        """Go on from another meter's reading. What was used across the change is unknown."""
        self.events.append((i, "a new meter or a reset"))
        self.held, self.sure_at[i] = i, sure_at
        return i + 1

    def _after_jump(self, i: int) -> int:
        before, rate = self.kwh[self.held], self._rate(self.held, i)
        ahead = range(i + 1, min(i + 1 + SPIKE_READINGS, self.count))
        absurd = rate * HOUR > ABSURD_KW and rate > ABSURD_JUMP * self.peak
        if (
            before == 0
            and not self.peak
            and ahead
            and self.kwh[i] > ABSURD_JUMP * DAY / 24 * self._onward(i) > 0
        ):
            self.since[:i] = -1  # the file opened in a dropout
            return self._rebase(i, i + 1)
        if not absurd:
            return self._book(i, self.kwh[i] - before)
        for j in ahead:
            if before <= self.kwh[j] < (before + self.kwh[i]) / 2:
                self.events.append((i, "a spike"))
                return j
            if self.kwh[j] > self.kwh[i]:
                if rate > ABSURD_JUMP * max(self.peak, self._rate(i, j)) and (self.peak or before == 0):
                    return self._rebase(i, j)
                self.sure_at[i] = j
                return self._book(i, self.kwh[i] - before)
        return i + 1 if self.peak else self._book(i, self.kwh[i] - before)

    def _onward(self, i: int) -> float:
        return self._rate(i, i + 1)

    def _after_fall(self, i: int) -> int:
        before, now = self.kwh[self.held], self.kwh[i]
        if now > before / 2 and before - now <= max(self.peak * 6 * HOUR, before / 10_000, 0.5):
            return i + 1  # a wobble
        if self._restarts_daily(i):
            return self._book(i, now)
        climbs = 0
        for j in range(i + 1, self.count):
            jumped = self._rate(j - 1, j) > SUSPECT_JUMP * self.peak or self.kwh[j - 1] <= 0
            if self.kwh[j] >= before and jumped:
                self.events.append((i, "a dropout"))
                return j
            climbs += self.kwh[j] > self.kwh[j - 1]
            if climbs == 2:
                return self._start_again(i, j)
        return self._start_again(i, self.count - 1) if climbs else self.count

    def _restarts_daily(self, i: int) -> bool:
        """Whether the counter fell to almost nothing from what it had gathered within a day."""
        day_ago = int(np.searchsorted(self.times, self.times[self.held] - DAY))
        before, now = self.kwh[self.held], self.kwh[i]
        lowest = min(self.kwh[day_ago : self.held + 1])
        gathered = self.times[i] - self.times[0] >= DAY / 2 and lowest <= before / 10
        overnight = self.times[i] - self.times[self.held] > 4 * HOUR or self.peak == 0
        returns = any(self.kwh[j] >= before for j in range(i + 1, min(i + 2, self.count))) and not overnight
        return (
            gathered
            and 0 <= now <= before / 10
            and not returns
            and self.rise[day_ago:i].sum() >= 0.8 * before
        )

    def _start_again(self, i: int, sure_at: int) -> int:
        before = self.kwh[self.held]
        wrapped = 10 ** math.ceil(math.log10(max(before, 1))) - before + self.kwh[i]
        fastest = max(self.peak, self._rate(i, sure_at))
        if (
            wrapped > min(3 * fastest * (self.times[i] - self.times[self.held]), before / 10)
            or self.kwh[i] < 0
        ):
            return self._rebase(i, sure_at)
        self.events.append((i, "a rollover"))
        self.sure_at[i] = sure_at
        return self._book(i, wrapped)
