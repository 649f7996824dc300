"""Derives one series' intervals from its counters, carrying on from a calm reading of an earlier pass."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.ingest.parsing.steps import STEP_TOLERANCE
from energy_pipeline.ingest.reading.channels import Channel, as_intervals, sum_registers
from energy_pipeline.ingest.reading.counter_findings import counter_findings
from energy_pipeline.ingest.reading.counters import (
    CounterDeltas,
    CounterEvent,
    CounterState,
    EventKind,
    Resumption,
    counter_deltas,
)
from energy_pipeline.warehouse.findings import Finding

CONTEXT_SECONDS, CONTEXT_READINGS = 2 * DAY_SECONDS, 32  # what the scan and the step look back on
EVEN_READINGS = 12  # this many equal distances settle the step, whatever came before


class PastEvent(NamedTuple):
    kind: EventKind
    times: tuple[float, float, float]  # of the readings before and after it, and of the next
    kwh: tuple[float, float, float]


class RegisterState(BaseModel):
    moved_at: float
    peak: float
    swaps: tuple[float, ...]
    is_net: bool = False
    scale: float = 1.0
    rises: list[float]  # of the last day's readings
    events: list[PastEvent]


class Checkpoint(BaseModel):
    """A reading up to which all intervals are settled. Times are epoch seconds."""

    at: float
    needs_from: float  # the first reading that carrying on needs
    registers: dict[str, RegisterState]


class Derived(NamedTuple):
    intervals: Channel  # from the earlier checkpoint on
    findings: list[Finding]
    checkpoint: Checkpoint | None


def derive(
    registers: Sequence[Channel], earlier: Checkpoint | None, capacity_kw: float | None, zone: str
) -> Derived | None:
    """Takes each register's readings in order of time. None if they change what `earlier` took as settled."""
    if earlier and earlier.registers.keys() != {each.register for each in registers}:
        return None
    scans = [_Scan(each, earlier, capacity_kw) for each in registers]
    if any(scan.found.first.min(initial=scan.start) < scan.start for scan in scans):
        return None
    intervals = sum_registers([as_intervals(scan.readings, scan.found) for scan in scans])
    findings = [finding for scan in scans for finding in scan.findings(zone)]
    calm = scans[0].calm_times()
    for scan in scans[1:]:
        calm = np.intersect1d(calm, scan.calm_times())
    if not len(calm):
        return Derived(intervals, findings, earlier)
    states = {scan.readings.register: scan.state_at(calm[-1]) for scan in scans}
    needs_from = min(scan.context_start(calm[-1], states[scan.readings.register]) for scan in scans)
    return Derived(intervals, findings, Checkpoint(at=calm[-1], needs_from=needs_from, registers=states))


class _Scan:
    """One register's readings, scanned from the checkpoint on."""

    def __init__(self, readings: Channel, earlier: Checkpoint | None, capacity_kw: float | None) -> None:
        self.readings, self.capacity_kw = readings, capacity_kw
        self.times, self.kwh = readings.columns["start"], readings.columns["value"]
        self.start, self.resume = 0, None
        self.past: list[PastEvent] = []
        if earlier:
            own = earlier.registers[readings.register]
            self.start, moved = np.searchsorted(self.times, [earlier.at, own.moved_at]).tolist()
            rises = np.r_[np.zeros(self.start + 1 - len(own.rises)), own.rises]
            self.resume = Resumption(
                CounterState(self.start, moved, own.peak, own.swaps, own.is_net, own.scale), rises
            )
            self.past = own.events
        self.found = self._until(len(self.times))

    def _until(self, end: int) -> CounterDeltas:
        return counter_deltas(self.times[:end], self.kwh[:end], self.capacity_kw, self.resume)

    def _events(self, found: CounterDeltas) -> list[PastEvent]:
        events = list(self.past)
        for kind, before, after in found.events:
            rows = [before, after, min(after + 1, len(self.times) - 1)]
            events.append(PastEvent(kind, tuple(self.times[rows].tolist()), tuple(self.kwh[rows].tolist())))
        return events

    def findings(self, zone: str) -> list[Finding]:
        if not (events := self._events(self.found)):
            return []
        times = np.array([*(time for event in events for time in event.times), self.times[-1]])
        kwh = np.array([value for event in events for value in event.kwh])
        numbered = [CounterEvent(event.kind, 3 * i, 3 * i + 1) for i, event in enumerate(events)]
        return counter_findings(self.readings.name, self.readings.register, times, kwh, numbered, zone)

    def calm_times(self) -> np.ndarray:
        """The readings that follow evenly on the ones before, and that no later reading had a say in."""
        found, distances = self.found, np.diff(self.times)
        rows = found.last[(found.last - found.first == 1) & (found.confirmed_at == found.last)]
        rows = rows[(rows > EVEN_READINGS) & (rows < len(distances)) & (self.kwh[rows] >= self.kwh[rows - 1])]
        uneven = np.r_[0, 0, np.cumsum(np.abs(np.diff(distances)) > STEP_TOLERANCE * distances[1:])]
        return self.times[rows[uneven[rows] == uneven[rows - EVEN_READINGS]]]

    def state_at(self, time: float) -> RegisterState:
        row = int(np.searchsorted(self.times, time))
        found, rises = self._until(row + 1), np.zeros(row + 1)
        if self.resume:
            rises[: self.start + 1] = self.resume.rises
        rises[found.last] = found.kwh
        state = found.state
        return RegisterState(
            moved_at=self.times[state.last_moved],
            peak=state.peak,
            swaps=state.swaps,
            is_net=state.is_net,
            scale=state.scale,
            rises=rises[np.searchsorted(self.times, time - DAY_SECONDS) :].tolist(),
            events=self._events(found),
        )

    def context_start(self, time: float, state: RegisterState) -> float:
        row = int(np.searchsorted(self.times, time))
        return min(state.moved_at - CONTEXT_SECONDS, self.times[max(row - CONTEXT_READINGS, 0)])
