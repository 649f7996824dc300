"""Faults of a meter or sensor, found at the source's own resolution."""

from collections.abc import Iterator

import numpy as np

from energy_pipeline.durations import HOUR_US
from energy_pipeline.quality.baselines import LARGE_KW, Baseline, Runs
from energy_pipeline.quality.masks.gridded import Mask
from energy_pipeline.quality.masks.memory import Memory
from energy_pipeline.quality.masks.runs import mask_runs, times_at
from energy_pipeline.quality.rows import NEVER, Rows
from energy_pipeline.site.series import TOTALS, Series

SHORTEST_FROZEN = 3 * HOUR_US
LONGEST_SUNSHINE = 16 * HOUR_US  # at full power
FROZEN_P_VALUE = 1e-10  # a run of one value is masked once it is this unlikely
STANDBY_KW = 0.1
SMALLEST_SPIKE_KW = 10.0  # more than a kettle, an oven and a washing machine together
GROSS_SPIKE, SMALLEST_GROSS_SPIKE_KW = 10, 25.0  # times the ordinary peak, and more than a wallbox
SMALLEST_SPIKE_DEGREES = 10.0
WIDEST_SPIKE = 3  # rows
LONGEST_HOME_DROPOUT = 6 * HOUR_US  # a home that reads nothing for longer may be empty


def sensor_faults(rows: Rows, quantity: str, memory: Memory) -> Iterator[Mask]:
    """One mask for each rule that applies to a quantity other than power."""
    if quantity == "temperature":
        yield _frozen(rows, np.ones(len(rows), bool), memory, min_changes=0)
        yield _temperature_spikes(rows)
    elif quantity.startswith("wind_speed"):
        yield _frozen(rows, rows.value > 1, memory, min_changes=0)


def power_faults(rows: Rows, settings: Series, memory: Memory) -> Iterator[Mask]:
    """One mask for each rule that applies to the power of this kind of series."""
    usual = Baseline.before(rows)
    yield Mask.at_once("spread", rows.spread, rows.known)
    if settings.kind in TOTALS["total_demand"]:
        yield _frozen(rows, np.abs(rows.value) > _standby(usual), memory)
        yield from _spikes(rows, usual.peak, usual.ordinary_peak)
    else:
        record = memory.highest("record", rows.start, usual.peak)
        yield _frozen_generation(rows, settings, record, memory)
        if settings.capacity_kw is None:
            yield from _spikes(
                rows, record, memory.highest("ordinary record", rows.start, usual.ordinary_peak)
            )
    if settings.kind == "demand":
        yield _dropouts(rows, usual)


def _standby(usual: Baseline) -> np.ndarray:
    """The most that a building draws with nobody in it."""
    home = np.where(usual.night < LARGE_KW, np.minimum(2 * usual.night, 0.6 * usual.mean), 0)
    return np.fmax(np.maximum(home, 0.25 * usual.mean), STANDBY_KW)


def _frozen_generation(rows: Rows, settings: Series, record: np.ndarray, memory: Memory) -> Mask:
    """Frozen output. Zero and full power are not suspect, except for 16 hours of full solar power."""
    capacity = settings.capacity_kw or np.nan
    running = rows.value > np.fmax(0.02 * np.fmin(record, capacity), 0)
    full = (rows.value >= np.fmin(0.95 * capacity, 0.93 * record)) | np.isnan(record)
    if settings.kind == "solar":
        return _frozen(rows, running, memory, shortest=np.where(full, LONGEST_SUNSHINE, SHORTEST_FROZEN))
    return _frozen(rows, running & ~full, memory)


def _frozen(
    rows: Rows,
    suspect: np.ndarray,
    memory: Memory,
    shortest: np.ndarray | int = SHORTEST_FROZEN,
    min_changes: int = 12,
) -> Mask:
    """Runs of one value that are too long for chance, given how often this meter has repeated itself."""
    changed = np.abs(np.diff(rows.value)) > 1e-9 * np.abs(rows.value[1:])
    runs = Runs(np.append(True, changed))
    suspect = suspect[runs.first] & ~rows.spread
    lasted = rows.end - rows.start[runs.first]
    evidence = suspect & (lasted >= (shortest[runs.first] if isinstance(shortest, np.ndarray) else shortest))
    counted = suspect[runs.firsts]
    runs_before = memory.counter("runs", rows.start[runs.firsts[counted]])
    repeats_before = memory.counter("repeats", rows.start[runs.firsts[counted & (runs.lengths > 1)]])
    if (at := np.flatnonzero(evidence)).size:
        began = rows.start[runs.first[at]]
        earlier = runs_before(began)
        chance = (repeats_before(began) + 1) / (earlier + 2)
        needed = np.where(earlier >= min_changes, np.log(FROZEN_P_VALUE) / np.log(chance), np.inf)
        evidence[at] = runs.count[at] > np.maximum(needed, 3)
    if min_changes:
        _allow_set_points(rows, runs, lasted, evidence, memory)
    return mask_runs(runs, "frozen", suspect, evidence, rows.clock)


def _allow_set_points(
    rows: Rows, runs: Runs, lasted: np.ndarray, evidence: np.ndarray, memory: Memory
) -> None:
    """Clears the evidence for a value that was held twice before, which is probably a set point.

    The evidence stays if the run lasts more than twice as long as any earlier one of that value.
    """
    held = memory.recall("set points", {})  # by value: its two longest runs
    times, history = [], [held]
    for first in np.unique(runs.first[evidence & (rows.start >= memory.resumes_at)]):
        run, value = slice(first, runs.after[first]), str(round(rows.value[first], 6))
        if len(before := held.get(value, [])) == 2:
            evidence[run] &= lasted[run] > 2 * max(before)
        held = held | {value: sorted([*before, int(lasted[run][-1])])[-2:]}
        times.append(rows.start[first])
        history.append(held)
    memory.keep("set points", lambda time: history[np.searchsorted(times, time)])


def _spikes(rows: Rows, peak: np.ndarray, ordinary_peak: np.ndarray) -> Iterator[Mask]:
    """Three days of spikes raise the usual peak, so gross ones are also held against the ordinary one."""
    yield _brief_excursions(rows, np.maximum(2 * peak, SMALLEST_SPIKE_KW))
    yield _brief_excursions(rows, np.maximum(GROSS_SPIKE * ordinary_peak, SMALLEST_GROSS_SPIKE_KW))


def _brief_excursions(rows: Rows, limit: np.ndarray) -> Mask:
    """A few rows above the limit, which come from and return to well under half their height."""
    size, index, never = np.abs(rows.value), np.arange(len(rows)), len(rows)
    high = size > limit
    if not high.any():
        return Mask.clear("spike", rows.clock)
    runs = Runs.of_equal(high)
    beside = np.maximum(size[runs.first - 1], size[np.minimum(runs.after, never - 1)])
    brief = (runs.after - runs.first <= WIDEST_SPIKE) & (
        rows.end[runs.after - 1] - rows.start[runs.first] <= HOUR_US
    )
    spike = high & (brief | (runs.after - runs.first == 1)) & (size > 2.5 * beside)
    masked, settled = np.where(spike, runs.after, never), np.where(high, runs.after, index)
    return Mask("spike", times_at(rows.clock, masked), times_at(rows.clock, settled), high & ~runs.opens)


def _temperature_spikes(rows: Rows) -> Mask:
    """One reading far above both its neighbours, or far below both, within the hour on either side."""
    rise = np.where(np.diff(rows.start) <= HOUR_US, np.diff(rows.value), 0)
    into, out = np.append(0, rise), np.append(rise, 0)
    jumped = np.abs(into) > SMALLEST_SPIKE_DEGREES
    spike = jumped & (np.abs(out) > SMALLEST_SPIKE_DEGREES) & (into * out < 0)
    spike &= np.abs(into + out) < SMALLEST_SPIKE_DEGREES / 2
    # A good reading between two spikes looks like one itself.
    spike &= ~np.append(False, jumped[:-1])
    settled = times_at(rows.clock, np.arange(len(rows)) + jumped)
    return Mask("spike", np.where(spike, settled, NEVER), settled)


def _dropouts(rows: Rows, usual: Baseline) -> Mask:
    """Near-zero readings on a meter that always draws something.

    A home may be empty, so its readings are masked only if the dropout ends within six hours.
    """
    nothing = np.abs(rows.value) <= 0.02 * usual.night
    if not nothing.any():
        return Mask.clear("dropout", rows.clock)
    runs = Runs.of_equal(nothing)
    suspect = nothing & (usual.night > 0) & (usual.floor > 0.25 * usual.night)[runs.first]
    index, never = np.arange(len(rows)), len(rows)
    brief = rows.end[runs.after - 1] - rows.start[runs.first] <= LONGEST_HOME_DROPOUT
    large = usual.night >= LARGE_KW
    settled = np.where(suspect & ~large, runs.after, index)
    masked = np.where(suspect & (large | brief), settled, never)
    return Mask("dropout", times_at(rows.clock, masked), times_at(rows.clock, settled), nothing & ~runs.opens)
