"""Scales, with ticks at round numbers or at round local times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.web import formats

MAX_TICKS = 9
TICKS_ON_A_PHONE = 5
HOUR_STEPS = (1, 2, 3, 6, 12)
DAY_STEPS = (1, 2, 4, 7, 14)
MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 600)


@dataclass(frozen=True)
class Tick:
    value: float
    label: str
    minor: bool = False  # its label is hidden where the chart is narrow


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[Tick]

    def share(self, value: Any) -> Any:
        """How far along the axis a value, or an array of them, lies: 0 at its low end, 1 at its high."""
        return (value - self.low) / (self.high - self.low)


def as_numbers(values: Any) -> np.ndarray:
    """Floats, with NaN for whatever is missing or infinite."""
    if isinstance(values, pd.Series | pd.Index):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def as_seconds(times: Any) -> np.ndarray:
    if isinstance(times, list | tuple):  # for a few times, much faster than an index
        return np.array([time.timestamp() for time in times])
    return pd.DatetimeIndex(times).as_unit("s").asi8.astype(float)


def value_axis(low: float, high: float, *, integers: bool = False) -> Axis:
    """An axis that is widened to round numbers. With `integers`, all ticks are whole numbers."""
    if math.isclose(low, high, abs_tol=1e-9):
        high = low + max(1.0, abs(low) / 10)
    least = (high - low) / 5
    step = _round_step(max(least, 1), (1, 2, 5, 10)) if integers else _round_step(least, (1, 2, 2.5, 5, 10))
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    # A slightly negative value, such as an idle turbine's draw, gets no tick below zero.
    if -step / 2 < low < 0:
        first = 0
    return Axis(min(low, first * step), last * step, [_tick(i, step) for i in range(first, last + 1)])


def number_axis(low: float, high: float) -> Axis:
    """An axis that ends where the data does. A span of 20 to 24 is taken for hours, with a tick every 3."""
    if math.isclose(low, high, abs_tol=1e-9):
        low, high = low - 1, high + 1
    step = 3 if 20 <= high - low <= 24 else _round_step((high - low) / (MAX_TICKS - 1), (1, 2, 5, 10))
    indices = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return Axis(low, high, [_tick(i, step, len(indices) > TICKS_ON_A_PHONE and i % 2 == 1) for i in indices])


def category_axis(names: Sequence[str]) -> Axis:
    """Each category has a slot of width 1, and only as many are named as fit."""
    every = math.ceil(len(names) / 12)
    shown = range(0, len(names), every)
    crowded = len(shown) * (max(map(len, names)) + 2) > 44
    ticks = [
        Tick(i + 0.5, names[i], crowded and n % (3 if len(shown) > 8 else 2) > 0) for n, i in enumerate(shown)
    ]
    return Axis(0, len(names), ticks)


def time_axis(low: float, high: float, zone: str) -> Axis:
    """An axis of epoch seconds, with ticks on the local clock."""
    return _time_axis(low, high, zone, formats.language())


@lru_cache(maxsize=64)  # every member's page has the same days, in their language
def _time_axis(low: float, high: float, zone: str, language: object) -> Axis:
    if high - low < 3600:
        low, high = low - 1800, high + 1800
    first, last = (
        pd.Timestamp(s, unit="s", tz="UTC").tz_convert(zone).tz_localize(None) for s in (low, high)
    )
    marks = _clock_marks(first, last)
    # At a clock change, a skipped hour has no tick, and a repeated hour has one at its first occurrence.
    times = pd.DatetimeIndex([local_time for local_time, _, _ in marks]).tz_localize(
        zone, ambiguous=np.ones(len(marks), dtype=bool), nonexistent="NaT"
    )
    inside = [
        (time.timestamp(), label, odd)
        for time, (_, label, odd) in zip(times, marks, strict=True)
        if pd.notna(time) and low <= time.timestamp() <= high
    ]
    return Axis(
        low, high, [Tick(at, label, odd and len(inside) > TICKS_ON_A_PHONE) for at, label, odd in inside]
    )


def _clock_marks(first: pd.Timestamp, last: pd.Timestamp) -> list[tuple[pd.Timestamp, str, bool]]:
    """Candidate ticks as (naive local time, label, whether it is an odd one that a narrow chart may hide)."""
    gap_hours = (last - first) / pd.Timedelta(hours=MAX_TICKS - 1)
    if hours := next((step for step in HOUR_STEPS if step >= gap_hours), None):
        local_times = pd.date_range(first.normalize(), last, freq=f"{hours}h")
        return [
            (
                t,
                f"{t:%H:%M}" if t.hour else formats.dated(t, f"{t:%a} {t.day}", "EEE d"),
                t.hour // hours % 2 == 1,
            )
            for t in local_times
        ]
    if days := next((step for step in DAY_STEPS if step * 24 >= gap_hours), None):
        local_times = pd.date_range(first.ceil("D"), last, freq=f"{days}D")
        return [
            (t, f"{t:%a} {t.day}" if days == 1 else f"{t.day} {t:%b}", i % 2 == 1)
            for i, t in enumerate(local_times)
        ]
    months = next((step for step in MONTH_STEPS if step * 730 >= gap_hours), MONTH_STEPS[-1])
    local_times = pd.date_range(pd.Timestamp(first.year, 1, 1), last, freq=f"{months}MS")
    return [(t, f"{t:%Y}" if t.month == 1 else f"{t:%b}", i % 2 == 1) for i, t in enumerate(local_times)]


def _round_step(least: float, factors: Sequence[float]) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in factors if factor * power >= least * (1 - 1e-9))


def _tick(index: int, step: float, minor: bool = False) -> Tick:
    value = index * step
    if value and step >= 25_000:
        return Tick(value, f"{value / 1e6:g}M" if step >= 250_000 else f"{value / 1e3:g}k", minor)
    decimals = len(f"{step:.12f}".rstrip("0").partition(".")[2])
    return Tick(value, formats.number(value, decimals if value else 0), minor)
