"""Departures from a series' daily pattern, found at the site's step."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.quality.baselines import LARGE_KW, Runs, same_time_of_day, times_at
from energy_pipeline.quality.masks.gridded import GriddedSeries, Mask
from energy_pipeline.site.series import Series

SHORTEST_SURGE = 3 * HOUR_US
SHORTEST_STOP = 3 * HOUR_US
SHORTEST_PLATEAU = 2 * HOUR_US


def pattern_faults(track: GriddedSeries, settings: Series) -> Iterator[Mask]:
    if settings.kind == "demand":
        if (large := _mostly_large(track)).any():
            yield _surges(track, large)
    elif settings.kind == "solar":
        _, median, high = same_time_of_day(track, fewest_days=5)
        size = np.fmin(np.fmax.accumulate(high), settings.capacity_kw or np.nan)
        yield _solar_stops(track, median, size)
        yield _plateaus(track, high, size)


def _mostly_large(track: GriddedSeries) -> np.ndarray:
    week, count = 7 * DAY_US // track.steps.length, np.append(0, np.cumsum(track.value > LARGE_KW))
    return np.append(np.zeros(min(week - 1, len(track)), bool), 2 * (count[week:] - count[:-week]) > week)


def _surges(track: GriddedSeries, large: np.ndarray) -> Mask:
    """A large, steady demand that leaps above recent days and stays there, as when a feeder is switched.

    A lasting change stops being masked on its fourth day, when it has become the usual.
    """
    low, _, high = same_time_of_day(track, fewest_days=10)
    large = large & (low > LARGE_KW)
    ratio = np.divide(track.value, high, out=np.zeros(len(track)), where=large)
    above = ratio > 1.25
    runs, hour = Runs.of_equal(above), HOUR_US // track.steps.length
    swing = np.divide(high, low, out=np.full(len(track), np.inf), where=large)
    steady = pd.Series(swing < 1.35).rolling(DAY_US // track.steps.length).mean().to_numpy() > 0.5
    reached, before = ratio[np.minimum(runs.first + hour, len(track) - 1)], ratio[runs.first - 1]
    abrupt = (reached > 1.45) & (reached > 1.35 * before) & (before > 0.5)
    proof = (ratio > 1.45) & abrupt & steady[runs.first] & (runs.count * track.steps.length >= SHORTEST_SURGE)
    return runs.verdict("surge", above, proof, track.clock)


def _solar_stops(track: GriddedSeries, median: np.ndarray, size: np.ndarray) -> Mask:
    """Nothing at all, at a time of day that gives something under the heaviest cloud."""
    nothing = track.value <= 0.001 * size
    runs, bright = Runs.of_equal(nothing), nothing & (median > 0.2 * size)
    # A thunderstorm darkens a roof too, but by degrees and not for long.
    abrupt = track.value[runs.first - 1] > 0.2 * size
    lasting = Runs.of_equal(bright).count * track.steps.length >= SHORTEST_STOP
    return runs.verdict("stopped", nothing & (median > 0.02 * size), bright & (abrupt | lasting), track.clock)


def _plateaus(track: GriddedSeries, high: np.ndarray, size: np.ndarray) -> Mask:
    """Hours of level output, well below what a good day gives then. A standing export limit is not below."""
    width = max(SHORTEST_PLATEAU // track.steps.length, 3)
    lowered = (track.value > 0.1 * size) & (track.value < 0.9 * high)
    window = pd.Series(np.where(lowered, track.value, np.nan)).rolling(width)
    level = np.flatnonzero(window.max() <= 1.01 * window.min())
    index = np.arange(len(track))
    proven = np.append(level, len(track) + width)[np.searchsorted(level, index)]
    masked = np.where(proven < index + width, proven, len(track))
    settled = np.where(lowered, index + width - 1, index)
    return Mask("curtailed", times_at(track.clock, masked), times_at(track.clock, settled))
