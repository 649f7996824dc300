"""Masks from a turbine's power curve (the four kinds of De Grève et al. 2020), at the source's resolution."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from energy_pipeline.durations import DAY_US
from energy_pipeline.quality.baselines import Runs
from energy_pipeline.quality.limits import within_nature
from energy_pipeline.quality.masks.gridded import CODES, UNMASKED, Mask
from energy_pipeline.quality.masks.memory import Memory
from energy_pipeline.quality.masks.power_curve import IDLE, PowerCurve
from energy_pipeline.quality.masks.runs import mask_runs, times_at
from energy_pipeline.quality.rows import NEVER, Rows, usual_spacing

FIRST_FITS = (2, 4, 7, 10, 14, 21, 28, 42)  # days after the first reading
REFIT_DAYS = 28
TRAINING_WINDOW = 365 * DAY_US
MAX_OUTSIDE = 0.15  # if a larger share of the last 28 days is off the curve, it is refitted on those
STORM = 22.0  # m/s; from here a turbine may shut down to protect itself

# As shares of rated power:
RUNNING = 0.04  # a turbine should be running where its curve gives this much
FLAT = 0.015  # the most that curtailed power moves from one reading to the next
TOP = 0.9
DEEP = 0.15  # this far from the curve, two flat readings are enough for a mask
MIN_MARGIN = 0.04
MIN_EFFECT = 0.025  # a scattered reading masks its step only if it moves the step's mean this much

# In interquartile ranges from the median. Flat power is itself evidence, so it needs a smaller distance.
FAR = 2.0  # Tukey's fence
NEAR = 1.5
LONG_FLAT = 3  # readings


@dataclass(frozen=True)
class TurbineMasks:
    speed: np.ndarray  # for each row of power; NaN where there is none
    curve: PowerCurve | None  # the newest
    masks: list[Mask]  # in the order of their reasons' codes
    inherited: np.ndarray  # by row: its own fit failed, so it is judged by an earlier curve

    @cached_property
    def reasons(self) -> np.ndarray:
        """The code of each row's first mask."""
        masked = np.array([mask.masked for mask in self.masks])
        codes = np.array([CODES[mask.reason] for mask in self.masks])
        return np.where(masked.min(axis=0) < NEVER, codes[masked.argmin(axis=0)], UNMASKED)


def mask_turbine(
    power: Rows, wind: Rows, capacity: float | None, step: int, memory: Memory | None = None
) -> TurbineMasks:
    """Compares each power reading with a curve fitted on earlier readings only.

    `capacity` is in kW, and `step` is the site's step in microseconds.
    """
    speed = _speed_during(power, wind[within_nature("wind_speed", wind.value)])
    median, under, over, rated = np.full((4, len(power)), np.nan)
    memory, curve, inherited = memory or Memory(), None, np.zeros(len(power), bool)
    fits = _fit_points(power.start, first_start(power, memory))
    in_force = max(int(np.searchsorted(power.start[fits], memory.resumes_at, side="right")) - 1, 0)
    memory.need(lambda time: _trained_from(power.start[fits], time))
    for first, end in itertools.pairwise([*fits[in_force:], len(power)]):
        usable = np.flatnonzero(speed[:first] < STORM)
        age = power.start[first] - power.start[usable]
        fitted = _learn(speed[usable], power.value[usable], age, capacity)
        inherited[first:end], curve = bool(curve and not fitted), fitted or curve
        if curve:
            median[first:end], under[first:end], over[first:end] = curve.at(speed[first:end])
            rated[first:end] = curve.rated
    value = np.where(speed < STORM, power.value, np.nan)
    length = np.where(power.end > power.start, power.end - power.start, usual_spacing(power.start))
    spreads, weight = np.array([under, over]) / rated, np.minimum(length / step, 1)
    masks = _masks(value / rated, median / rated, spreads, weight, power.clock)
    return TurbineMasks(speed, curve, masks, inherited)


def first_start(power: Rows, memory: Memory) -> int:
    """Of the turbine's first reading ever. Curves are fitted on set days after it."""
    start = memory.recall("first start", int(power.start[0]))
    memory.keep("first start", lambda _: start)
    return start


def _trained_from(fitted_at: np.ndarray, time: int) -> int:
    """From when on readings went into the curve that is in force at a time."""
    return int(max(fitted_at[fitted_at <= time], default=time)) - TRAINING_WINDOW - 2 * DAY_US


def _learn(
    speed: np.ndarray, power: np.ndarray, age: np.ndarray, capacity: float | None
) -> PowerCurve | None:
    """Fits on the last year, or on the last 28 days if that curve misses them (a new anemometer, say)."""
    curve = PowerCurve.fit(speed[age <= TRAINING_WINDOW], power[age <= TRAINING_WINDOW], capacity)
    if curve is None:
        return None
    recent = age <= REFIT_DAYS * DAY_US
    speed, power = speed[recent], power[recent]
    median, under, over = curve.at(speed)
    outside = np.abs(power - median) > margin(np.maximum(under, over), curve.rated)
    turning = power > RUNNING * curve.rated
    if outside[turning].sum() > MAX_OUTSIDE * turning.sum():
        return PowerCurve.fit(speed, power, capacity) or curve
    return curve


def _fit_points(start: np.ndarray, origin: int) -> np.ndarray:
    later = np.arange(FIRST_FITS[-1] + REFIT_DAYS, (start[-1] - origin) // DAY_US + 1, REFIT_DAYS)
    firsts = np.unique(np.searchsorted(start, origin + np.append(FIRST_FITS, later) * DAY_US))
    return firsts[firsts < len(start)]


def _speed_during(power: Rows, wind: Rows) -> np.ndarray:
    """The mean of the wind speeds that fall in each row of power and were known no later than it."""
    first = np.searchsorted(np.maximum(wind.end, wind.start + 1), power.start, side="right")
    end = np.searchsorted(wind.start, np.maximum(power.end, power.start + 1))
    end = np.minimum(end, np.searchsorted(wind.clock, power.known, side="right"))
    # Summed as integers, so that no mean depends on which earlier rows were loaded.
    sums = np.append(0, np.cumsum(np.round(wind.value * 1e9).astype(np.int64)))
    mean = np.round((sums[end] - sums[first]) / 1e9 / np.maximum(end - first, 1), 6)
    return np.where((end > first) & ~power.spread, mean, np.nan)


def margin(spread: np.ndarray, rated: float = 1, ranges: float = FAR) -> np.ndarray:
    """How far from the curve a reading may lie."""
    return np.maximum(ranges * spread, MIN_MARGIN * rated)


def _masks(
    value: np.ndarray, median: np.ndarray, spreads: np.ndarray, weight: np.ndarray, clock: np.ndarray
) -> list[Mask]:
    """Powers are shares of rated power. `weight` is each row's share of a step."""
    (under, over), deviation = spreads, value - median
    low, high = -deviation > margin(under), deviation > margin(over)
    stopped = (value <= IDLE) & (median >= RUNNING)

    # Curtailed power stays flat while the wind changes, so it takes two readings to tell it from scatter.
    runs = Runs(np.append(True, ~(np.abs(np.diff(value)) <= np.minimum(FLAT, 0.15 * value[1:]))))
    deep_low, deep_high = (
        (runs.count > 1) & (deep | np.append(False, deep[:-1]))
        for deep in (low & (deviation < -DEEP), high & (deviation > DEEP))
    )
    wind_moved = np.abs(median - median[runs.first]) > MIN_MARGIN
    long_low = (runs.count >= LONG_FLAT) & wind_moved & (-deviation > margin(under, ranges=NEAR))
    scattered = (low | high) & (np.abs(deviation) * weight > MIN_EFFECT)
    decided = times_at(clock, np.arange(len(value)) + scattered)
    return [
        Mask.at_once("stopped", stopped, clock),
        mask_runs(runs, "curtailed", (value > IDLE) & (deviation < -FLAT), deep_low | long_low, clock),
        mask_runs(runs, "stuck_at_top", (value >= TOP) & (deviation > MIN_MARGIN), deep_high, clock),
        Mask("scattered", np.where(scattered, decided, NEVER), decided),
    ]
