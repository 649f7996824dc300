"""Energy between a cumulative counter's readings, allowing for resets, rollovers, dropouts and spikes."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS

JUMP_FACTOR = 200  # a rate this many times the peak so far is checked for a spike or a new meter
JUMP_MIN_KW = 100  # a rate below this is always accepted
SPIKE_READINGS = 12  # how many readings to look ahead for the end of a spike
CHUNK_READINGS = 1000  # readings checked in one vectorised pass


@dataclass(frozen=True)
class CounterDeltas:
    """The energy between pairs of accepted readings. `first`, `last` and `events` hold reading indices."""

    first: np.ndarray
    last: np.ndarray
    kwh: np.ndarray
    confirmed_at: np.ndarray  # index of the last reading that was needed to accept the pair
    events: list[tuple[int, str]]


def counter_deltas(times: np.ndarray, kwh: np.ndarray) -> CounterDeltas:
    """The energy between consecutive accepted readings. Takes increasing epoch seconds, and kWh."""
    return _CounterScan(times, kwh).run()


class _CounterScan:
    """One pass over the readings, which compares each with the last accepted one."""

    def __init__(self, times: np.ndarray, kwh: np.ndarray) -> None:
        self.times, self.kwh = np.ascontiguousarray(times, float).data, np.ascontiguousarray(kwh, float).data
        self.count = len(kwh)
        self.previous = np.full(self.count, -1)
        self.rise = np.zeros(self.count)
        self.confirmed_at = np.arange(self.count)
        self.events: list[tuple[int, str]] = []
        self.last_accepted = 0
        self.peak = 0.0  # the highest accepted rate, in kWh a second

    def run(self) -> CounterDeltas:
        i = 1
        while i < self.count:
            rise, rate = self.kwh[i] - self.kwh[self.last_accepted], self._rate(self.last_accepted, i)
            if rise < 0:
                i = self._after_fall(i)
            elif rate > JUMP_FACTOR * self.peak and rate * HOUR_SECONDS > JUMP_MIN_KW:
                i = self._after_jump(i)
            else:
                i = self._accept_normal(self._accept(i, rise))
        last = np.flatnonzero(self.previous >= 0)
        confirmed_at = np.maximum.accumulate(self.confirmed_at)[last]
        return CounterDeltas(self.previous[last], last, self.rise[last], confirmed_at, self.events)

    def _rate(self, first: int, last: int) -> float:
        return (self.kwh[last] - self.kwh[first]) / (self.times[last] - self.times[first])

    def _accept(self, i: int, rise: float) -> int:
        self.peak = max(self.peak, rise / (self.times[i] - self.times[self.last_accepted]))
        self.previous[i], self.rise[i], self.last_accepted = self.last_accepted, rise, i
        return i + 1

    def _accept_normal(self, i: int) -> int:
        """A vectorised fast path for `run`: accepts readings from `i` up to the next fall or jump."""
        ahead = slice(i - 1, i + CHUNK_READINGS)
        rise = np.diff(self.kwh[ahead])
        rate = rise / np.diff(self.times[ahead])
        peak = np.maximum.accumulate(np.append(self.peak, rate))
        suspect = (rise < 0) | ((rate > JUMP_FACTOR * peak[:-1]) & (rate * HOUR_SECONDS > JUMP_MIN_KW))
        count = int(np.append(suspect, True).argmax())
        self.previous[i : i + count], self.rise[i : i + count] = np.arange(i - 1, i + count - 1), rise[:count]
        self.last_accepted, self.peak = i + count - 1, float(peak[count])
        return i + count

    def _rebase(self, i: int, confirmed_at: int) -> int:
        """Continues from reading `i` as a new baseline. The energy across the change is unknown."""
        self.events.append((i, "a new meter or a reset"))
        self.last_accepted, self.confirmed_at[i] = i, confirmed_at
        return i + 1

    def _after_jump(self, i: int) -> int:
        """Classifies a jump as a spike, a new meter or the first heavy use. Returns the next index."""
        before, now, rate = self.kwh[self.last_accepted], self.kwh[i], self._rate(self.last_accepted, i)
        ahead = range(i + 1, min(i + 1 + SPIKE_READINGS, self.count))
        for j in ahead:
            if before <= self.kwh[j] < (before + now) / 2 and self.kwh[j] > 0:
                self.events.append((i, "a spike"))
                return j
            if self.kwh[j] > now:
                if rate > JUMP_FACTOR * self._rate(i, j) and (self.peak or before == 0):
                    return self._rebase(i, j)
                self.confirmed_at[i] = j
                return self._accept(i, now - before)
        if len(ahead) == SPIKE_READINGS and (self.peak or before == 0):
            return self._rebase(i, ahead[-1])
        return i + 1 if self.peak or now > 2 * before else self._accept(i, now - before)

    def _after_fall(self, i: int) -> int:
        """Classifies a fall, and returns the next index.

        A small fall is noise and is skipped. A large one is a daily restart, a dropout if the counter jumps
        back, or a reset or rollover if it climbs from the new level.
        """
        before, now = self.kwh[self.last_accepted], self.kwh[i]
        if now > before / 2 and before - now <= max(self.peak * 6 * HOUR_SECONDS, before / 10_000, 0.5):
            return i + 1
        if self._restarts_daily(i):
            return self._accept(i, now)
        climbs = 0
        for j in range(i + 1, self.count):
            if self.kwh[j] >= before and (self.kwh[j - 1] <= 0 or self._rate(j - 1, j) > 3 * self.peak):
                self.events.append((i, "a dropout"))
                return j
            climbs += self.kwh[j] > self.kwh[j - 1]
            if climbs == 2:
                return self._rollover_or_reset(i, j)
        return self._rollover_or_reset(i, self.count - 1) if climbs else self.count

    def _restarts_daily(self, i: int) -> bool:
        """Whether the counter fell to near zero from a level that it had accumulated within one day."""
        before, now = self.kwh[self.last_accepted], self.kwh[i]
        day_ago = bisect.bisect_left(self.times, self.times[self.last_accepted] - DAY_SECONDS)
        accumulated = self.rise[day_ago:i].sum()
        was_dropout = (
            now == 0 and i + 1 < self.count and self.kwh[i + 1] >= before > 2 * self.peak * HOUR_SECONDS
        )
        return 0 <= now <= before / 5 and accumulated >= 0.8 * before and not was_dropout

    def _rollover_or_reset(self, i: int, confirmed_at: int) -> int:
        """Treats a fall as a rollover if wrapping at a power of ten gives a normal rise, else as a reset."""
        before, now = self.kwh[self.last_accepted], self.kwh[i]
        wrapped = 10 ** math.ceil(math.log10(max(before, 1))) - before + now
        ordinary = (
            3 * max(self.peak, self._rate(i, confirmed_at)) * (self.times[i] - self.times[self.last_accepted])
        )
        if now < 0 or wrapped > min(ordinary, before / 10):
            return self._rebase(i, confirmed_at)
        self.events.append((i, "a rollover"))
        self.confirmed_at[i] = confirmed_at
        return self._accept(i, wrapped)
