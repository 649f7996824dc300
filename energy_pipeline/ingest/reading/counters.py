"""Energy between a cumulative counter's readings, allowing for swaps, rollovers, dropouts and spikes."""

import bisect
import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.ingest.reading import counter_limits as limits

SPIKE_READINGS = 12  # how many readings to look ahead for the end of a spike
NET_FALLS, NET_READINGS = 3, 24  # a net counter falls that often, within so many readings and with no rise
CHUNK_READINGS = 1000  # readings checked in one vectorised pass

EventKind = Literal[
    "swap", "reset", "rollover", "dropout", "spike", "catch_up", "large_rise", "open_jump", "unit_change"
]


class CounterEvent(NamedTuple):
    """Something other than an ordinary rise, between the readings with the indices `before` and `after`."""

    kind: EventKind
    before: int
    after: int


@dataclass
class CounterState:
    """All that the scan remembers, apart from the last two days, which show its daily habits."""

    last_accepted: int = 0
    last_moved: int = 0  # a catch-up replaces the pairs since this reading, which all have no energy
    peak: float = 0.0  # the highest accepted rate, in kWh a second
    swaps: tuple[float, ...] = ()  # the rates of the last two jumps that were taken for swaps
    is_net: bool = False  # it has been seen to run backwards
    scale: float = 1.0  # turns the readings since a change of unit into the first unit


@dataclass(frozen=True)
class CounterDeltas:
    """The energy between pairs of accepted readings. `first` and `last` hold reading indices."""

    first: np.ndarray
    last: np.ndarray
    kwh: np.ndarray
    confirmed_at: np.ndarray  # index of the last reading that was needed to accept the pair
    events: list[CounterEvent]
    state: CounterState  # after the last reading


class Resumption(NamedTuple):
    """Where an earlier scan stood, and the energy that it booked at each reading up to its last accepted."""

    state: CounterState
    rises: np.ndarray


def counter_deltas(
    times: np.ndarray, kwh: np.ndarray, capacity_kw: float | None = None, resume: Resumption | None = None
) -> CounterDeltas:
    """The energy between consecutive accepted readings. Takes increasing epoch seconds, and kWh."""
    scan = _CounterScan(times, kwh, capacity_kw)
    if resume:
        scan.state, scan.rise[: len(resume.rises)] = replace(resume.state), resume.rises
        scan.rescale(0, resume.state.scale)
    return scan.run()


class _CounterScan:
    """One pass over the readings, which compares each with the last accepted one."""

    def __init__(self, times: np.ndarray, kwh: np.ndarray, capacity_kw: float | None) -> None:
        self.times, self.kwh = np.ascontiguousarray(times, float).data, np.array(kwh, float).data
        self.capacity_kw = capacity_kw
        self.count = len(kwh)
        self.previous = np.full(self.count, -1)
        self.rise = np.zeros(self.count)
        self.confirmed_at = np.arange(self.count)
        self.events: list[CounterEvent] = []
        self.state = CounterState()

    def run(self) -> CounterDeltas:
        i, state = self.state.last_accepted + 1, self.state
        while i < self.count:
            rise, seconds = self._since(state.last_accepted, i)
            if factor := self._new_unit(i):
                self._report("unit_change", i)
                self.rescale(i, factor)
                state.scale *= factor
                self.confirmed_at[i] = i + 1
                i = self._accept(i, max(self.kwh[i] - self.kwh[state.last_accepted], 0))
            elif rise < 0:
                i = self._after_fall(i)
            elif not self._could_draw(i, state.peak, self._step_before(state.last_accepted)):
                i = self._after_jump(i)
            else:
                if limits.is_large_rise(rise, seconds, state.peak):
                    self._report("large_rise", i)
                i = self._accept_normal(self._accept(i, rise))
        last = np.flatnonzero(self.previous >= 0)
        confirmed_at = np.maximum.accumulate(self.confirmed_at)[last]
        return CounterDeltas(self.previous[last], last, self.rise[last], confirmed_at, self.events, state)

    def rescale(self, first: int, factor: float) -> None:
        np.asarray(self.kwh)[first:] *= factor

    def _new_unit(self, i: int) -> float | None:
        """The factor of 1000 with which this reading and the next go on as usual, if it takes one."""
        last, peak = self.state.last_accepted, self.state.peak
        if (
            not (peak and self.kwh[last] > 0 and i + 1 < self.count)
            or 0.01 < self.kwh[i] / self.kwh[last] < 100
        ):
            return None
        factor = 1000 if self.kwh[i] < self.kwh[last] else 0.001
        rises = np.diff([self.kwh[last], self.kwh[i] * factor, self.kwh[i + 1] * factor])
        most = limits.OVER_PEAK_LASTING * peak * np.diff([self.times[last], self.times[i], self.times[i + 1]])
        is_usual = (rises >= -1e-6).all() and (rises <= most).all() and self.kwh[last] > most[0]
        return factor if is_usual else None

    def _since(self, first: int, last: int) -> tuple[float, float]:
        return self.kwh[last] - self.kwh[first], self.times[last] - self.times[first]

    def _rate(self, first: int, last: int) -> float:
        rise, seconds = self._since(first, last)
        return rise / seconds

    def _step_before(self, i: int) -> float:
        return self.times[i] - self.times[max(i - 1, 0)]

    def _could_draw(self, i: int, peak: float, step: float) -> bool:
        rise, seconds = self._since(self.state.last_accepted, i)
        return rise <= limits.most_kwh(seconds, peak, step, self.capacity_kw)

    def _report(self, kind: EventKind, i: int) -> None:
        self.events.append(CounterEvent(kind, self.state.last_accepted, i))

    def _accept(self, i: int, rise: float) -> int:
        state = self.state
        change, seconds = self._since(state.last_accepted, i)
        self.previous[i], self.rise[i] = state.last_accepted, rise
        state.peak, state.last_accepted = max(state.peak, abs(rise) / seconds), i
        if change:
            state.last_moved = i
        return i + 1

    def _accept_normal(self, i: int) -> int:
        """A vectorised fast path for `run`: accepts readings from `i` up to the next fall or steep rise."""
        ahead, state = slice(i - 1, i + CHUNK_READINGS), self.state
        rise = np.diff(self.kwh[ahead])
        rate = rise / np.diff(self.times[ahead])
        peak = np.maximum.accumulate(np.append(state.peak, rate))
        suspect = (rise < 0) | limits.is_steep(rise, rate, peak[:-1])
        count = int(np.append(suspect, True).argmax())
        self.previous[i : i + count], self.rise[i : i + count] = np.arange(i - 1, i + count - 1), rise[:count]
        state.last_accepted, state.peak = i + count - 1, float(peak[count])
        if len(moved := np.flatnonzero(rise[:count])):
            state.last_moved = i + int(moved[-1])
        return i + count

    def _rebase(self, kind: EventKind, i: int, confirmed_at: int) -> int:
        """Continues from reading `i` as a new baseline. The energy across the change is unknown."""
        self._report(kind, i)
        self.state.last_accepted = self.state.last_moved = i
        self.confirmed_at[i] = confirmed_at
        return i + 1

    def _after_jump(self, i: int) -> int:
        """Looks ahead until the counter falls back or shows how it goes on. Returns the next index."""
        state = self.state
        before, now = self.kwh[state.last_accepted], self.kwh[i]
        # Of a counter that has never moved, one rise says little: it may be a solar plant's at dawn.
        watch = 0 if state.peak else min(self._since(state.last_accepted, i)[1], DAY_SECONDS)
        level, rate_after = i, 0.0
        for j in range(i + 1, self.count):
            if before <= self.kwh[j] < (before + now) / 2 and self.kwh[j] > 0:
                self._report("spike", i)
                return j
            if self.kwh[j] >= self.kwh[level] and not self._is_leap(i, level, j):
                level, rate_after = j, max(rate_after, self._rate(level, j))
                if rate_after and self._could_draw(i, max(state.peak, rate_after), self._step_before(j)):
                    return self._accept_jump(i, j)
            waited = self.times[j] - self.times[i]
            at_rest = j - i >= SPIKE_READINGS and (state.peak or waited >= DAY_SECONDS)
            if at_rest or (rate_after and waited >= watch):
                return self._after_lone_jump(i, j, rate_after)
        self._report("open_jump", i)
        return self.count

    def _is_leap(self, jump: int, level: int, j: int) -> bool:
        """Whether reading `j` dwarfs even the jump, and so says nothing of how the counter goes on."""
        return self._rate(level, j) > limits.LEAP_FACTOR * self._rate(self.state.last_accepted, jump)

    def _accept_jump(self, i: int, confirmed_at: int) -> int:
        self.confirmed_at[i] = confirmed_at
        return self._accept(i, self.kwh[i] - self.kwh[self.state.last_accepted])

    def _after_lone_jump(self, i: int, confirmed_at: int, rate_after: float) -> int:
        """Classifies a jump that the counter neither takes back nor keeps up."""
        state = self.state
        peak, rate = max(state.peak, rate_after), self._rate(state.last_accepted, i)
        rise, stuck = self._since(state.last_moved, i)
        was_stuck = peak > 0 and state.last_moved < state.last_accepted
        if was_stuck and limits.could_catch_up(rise / (stuck - self._usual_rest(i)), peak, self.capacity_kw):
            self.previous[state.last_moved + 1 : i], state.last_accepted = -1, state.last_moved
            self._report("catch_up", i)
            return self._accept_jump(i, confirmed_at)
        nothing_to_go_by = not (peak or self.capacity_kw) and self.kwh[state.last_accepted] != 0
        if nothing_to_go_by or limits.is_habit(rate, state.swaps):
            self._report("large_rise", i)
            return self._accept_jump(i, confirmed_at)
        state.swaps = (*state.swaps[-1:], rate)
        return self._rebase("swap", i, confirmed_at)

    def _usual_rest(self, i: int) -> float:
        """How many seconds of a standstill were also idle a day earlier, as a solar plant's night is."""
        still_since = self.times[self.state.last_moved]
        if self.times[i] - still_since > DAY_SECONDS:
            return 0
        first = bisect.bisect_left(self.times, still_since - DAY_SECONDS)
        last = bisect.bisect_right(self.times, self.times[i - 1] - DAY_SECONDS)
        return float(np.diff(self.times[first:last])[np.diff(self.kwh[first:last]) == 0].sum())

    def _after_fall(self, i: int) -> int:
        """Classifies a fall, and returns the next index.

        A run of falls is a net counter's. A small fall is noise and is skipped. A large one is a daily
        restart, a dropout if the counter jumps back, or a reset or rollover if it climbs from the new level.
        """
        before, now = self.kwh[self.state.last_accepted], self.kwh[i]
        if (confirmed_at := self._runs_backwards(i)) is not None:
            self.state.is_net, self.confirmed_at[i] = True, confirmed_at
            return self._accept(i, now - before)
        if now > before / 2 and before - now <= max(self.state.peak * 6 * HOUR_SECONDS, before / 10_000, 0.5):
            return i + 1
        if self._restarts_daily(i):
            return self._accept(i, now)
        climbs = 0
        for j in range(i + 1, self.count):
            if self.kwh[j] >= before and (self.kwh[j - 1] <= 0 or self._rate(j - 1, j) > 3 * self.state.peak):
                self._report("dropout", i)
                return j
            climbs += self.kwh[j] > self.kwh[j - 1]
            if climbs == 2:
                return self._rollover_or_reset(i, j)
        return self._rollover_or_reset(i, self.count - 1) if climbs else self.count

    def _runs_backwards(self, i: int) -> int | None:
        """The reading which shows that this fall is energy that was fed in, if one does."""
        state, falls = self.state, 0
        for j in range(i, min(i + NET_READINGS, self.count)):
            change, seconds = self._since(j - 1 if j > i else state.last_accepted, j)
            most = limits.most_kwh(seconds, state.peak, seconds, self.capacity_kw)
            if change > 0 or -change > most or (change and self.kwh[j] == 0):
                return None
            falls += change < 0
            if state.is_net or falls == NET_FALLS:
                return j
        return None

    def _restarts_daily(self, i: int) -> bool:
        """Whether the counter fell to near zero from a level that it had accumulated within one day."""
        before, now = self.kwh[self.state.last_accepted], self.kwh[i]
        day_ago = bisect.bisect_left(self.times, self.times[self.state.last_accepted] - DAY_SECONDS)
        accumulated = self.rise[day_ago:i].sum()
        was_dropout = (
            now == 0 and i + 1 < self.count and self.kwh[i + 1] >= before > 2 * self.state.peak * HOUR_SECONDS
        )
        return 0 <= now <= before / 5 and accumulated >= 0.8 * before and not was_dropout

    def _rollover_or_reset(self, i: int, confirmed_at: int) -> int:
        """Treats a fall as a rollover if wrapping at a power of ten gives a normal rise, else as a reset."""
        before, now = self.kwh[self.state.last_accepted], self.kwh[i]
        wrapped = 10 ** math.ceil(math.log10(max(before, 1))) - before + now
        ordinary = (
            3
            * max(self.state.peak, self._rate(i, confirmed_at))
            * (self.times[i] - self.times[self.state.last_accepted])
        )
        if now < 0 or wrapped > min(ordinary, before / 10):
            return self._rebase("reset", i, confirmed_at)
        self._report("rollover", i)
        self.confirmed_at[i] = confirmed_at
        return self._accept(i, wrapped)
