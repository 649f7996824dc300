"""Departures from a series' daily pattern, found at the site's step."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.quality.baselines import LARGE_KW, Runs, TrailingRanks
from energy_pipeline.quality.masks.gridded import GriddedSeries, Mask
from energy_pipeline.quality.masks.memory import Memory
from energy_pipeline.quality.masks.runs import mask_runs, times_at
from energy_pipeline.site.series import Series

SHORTEST_SURGE = 3 * HOUR_US
SHORTEST_STOP = 3 * HOUR_US
SHORTEST_PLATEAU = 2 * HOUR_US
SAME_TIME_DAYS = 14
HELD_TOLERANCE = 1.05
LONGEST_CURTAILMENT = 60 * DAY_US  # a limit that holds for longer is taken for a permanent one


def pattern_faults(series: GriddedSeries, settings: Series, memory: Memory) -> Iterator[Mask]:
    """Masks for surges of a large demand, and for stops and curtailment of a solar plant."""
    if settings.kind == "demand":
        if (large := _mostly_large(series)).any():
            yield _surges(series, large)
    elif settings.kind == "solar":
        _, median, high = _same_time_of_day(series, min_days=5)
        record = memory.highest("record at a time of day", series.steps.start(series.number), high)
        size = np.fmin(record, settings.capacity_kw or np.nan)
        yield _solar_stops(series, median, size)
        yield _plateaus(series, high, size, memory.resumes_at)


def _mostly_large(series: GriddedSeries) -> np.ndarray:
    week, count = 7 * DAY_US // series.steps.length, np.append(0, np.cumsum(series.value > LARGE_KW))
    return np.append(np.zeros(min(week - 1, len(series)), bool), 2 * (count[week:] - count[:-week]) > week)


def _surges(series: GriddedSeries, large: np.ndarray) -> Mask:
    """Hours in which a large, steady demand jumps above that of recent days, as when a feeder is switched.

    A lasting change is no longer masked from its fourth day, when it has entered the baseline.
    """
    low, _, high = _same_time_of_day(series, min_days=10)
    large = large & (low > LARGE_KW)
    ratio = np.divide(series.value, high, out=np.zeros(len(series)), where=large)
    above = ratio > 1.25
    runs, hour = Runs.of_equal(above), HOUR_US // series.steps.length
    swing = np.divide(high, low, out=np.full(len(series), np.inf), where=large)
    steady = pd.Series(swing < 1.35).rolling(DAY_US // series.steps.length).mean().to_numpy() > 0.5
    reached, before = ratio[np.minimum(runs.first + hour, len(series) - 1)], ratio[runs.first - 1]
    abrupt = (reached > 1.45) & (reached > 1.35 * before) & (before > 0.5)
    evidence = (
        (ratio > 1.45) & abrupt & steady[runs.first] & (runs.count * series.steps.length >= SHORTEST_SURGE)
    )
    return mask_runs(runs, "surge", above, evidence, series.clock, above)


def _solar_stops(series: GriddedSeries, median: np.ndarray, size: np.ndarray) -> Mask:
    """Zero output at a time of day when the plant produces something even under heavy cloud."""
    nothing = series.value <= 0.001 * size
    idle = nothing | (np.isnan(series.value) & nothing[_last_known(series.value)])
    runs = Runs.of_equal(idle)
    # A long outage would become its own baseline, so it is held against the days before it.
    median = median[runs.first + (runs.count - 1) % (DAY_US // series.steps.length)]
    bright = nothing & (median > 0.2 * size)
    # A thunderstorm also cuts the output, but gradually and not for long.
    abrupt = series.value[runs.first - 1] > 0.2 * size
    lasting = Runs.of_equal(bright).count * series.steps.length >= SHORTEST_STOP
    suspect, evidence = nothing & (median > 0.02 * size), bright & (abrupt | lasting)
    return mask_runs(runs, "stopped", suspect, evidence, series.clock, idle)


def _last_known(values: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))


def _plateaus(series: GriddedSeries, high: np.ndarray, size: np.ndarray, resumes_at: int) -> Mask:
    """Two hours or more of flat output, under 90% of a good day's at that time.

    A permanent export limit is not masked, because it caps the good days too.
    """
    width = max(SHORTEST_PLATEAU // series.steps.length, 3)
    lowered = (series.value > 0.1 * size) & (series.value < 0.9 * high)
    flat = _flat_ends(series.value, lowered, width)
    level = _curtailed_level(series, flat[series.steps.start(series.number[flat]) >= resumes_at])
    lowered |= series.value >= level / HELD_TOLERANCE
    flat, index = _flat_ends(series.value, lowered, width), np.arange(len(series))
    confirmed = np.append(flat, len(series) + width)[np.searchsorted(flat, index)]
    masked = np.where(confirmed < index + width, confirmed, len(series))
    settled = np.where(lowered, index + width - 1, index)
    return Mask(
        "curtailed", times_at(series.clock, masked), times_at(series.clock, settled), ~np.isnan(level)
    )


def _flat_ends(values: np.ndarray, lowered: np.ndarray, width: int) -> np.ndarray:
    """The steps that end `width` lowered ones within 1% of each other."""
    window = pd.Series(np.where(lowered, values, np.nan)).rolling(width)
    return np.flatnonzero(window.max() <= 1.01 * window.min())


def _curtailed_level(series: GriddedSeries, flat_ends: np.ndarray) -> np.ndarray:
    """By step, the level of an earlier plateau that the plant has not exceeded since, or NaN.

    After twelve days a curtailment caps the good days too, and is known by its level alone.
    """
    level, end = np.full(len(series), np.nan), 0
    for found in flat_ends:
        if found >= end:
            after = series.value[found + 1 :][: LONGEST_CURTAILMENT // series.steps.length]
            end = found + 1 + int(np.append(after > HELD_TOLERANCE * series.value[found], True).argmax())
            level[found + 1 : end] = series.value[found]
    return level


def _same_time_of_day(series: GriddedSeries, min_days: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each step, the low, median and high value at that time of day in the two weeks before."""
    per_day = DAY_US // series.steps.length
    days = np.pad(series.value, (0, -len(series) % per_day), constant_values=np.nan).reshape(-1, per_day)
    earlier = TrailingRanks(days, SAME_TIME_DAYS, min_days)
    low, median, high = (
        figure.ravel()[: len(series)] for figure in (earlier.low, earlier.median, earlier.high)
    )
    return low, median, high
