"""Series that are worked out from a measured one."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from energy_pipeline.durations import HOUR_US
from energy_pipeline.quality.masks.gridded import GriddedSeries, Mask
from energy_pipeline.quality.rows import NEVER

BASE_WINDOW = 9 * HOUR_US


def part_of(whole: GriddedSeries, values: np.ndarray, sign: int) -> GriddedSeries:
    """The positive (`sign` 1) or negative (-1) part of an unrepaired series, with the same masks."""
    corrected = np.maximum(sign * whole.corrected, 0)
    clean = np.where(whole.masked < NEVER, corrected, values)
    part = replace(whole.copy(), value=values, clean=clean, corrected=corrected)
    part.repair()
    return part


def split_demand(demand: GriddedSeries) -> dict[str, GriddedSeries]:
    """Splits an unrepaired demand into "base" and "controllable" (after Kolokas et al. 2021).

    The base is the lesser of the demand and its centred nine-hour median, so both parts are known when
    that window has ended. If it holds a masked reading, they are masked too, and later recomputed without it.
    """
    half = BASE_WINDOW // 2 // demand.steps.length
    ended = max(len(demand) - half, 0)

    def across_window(times: np.ndarray, before_start: int) -> np.ndarray:
        return sliding_window_view(np.pad(times, half, constant_values=before_start), 2 * half + 1)[:ended]

    measured, clean = _base(demand.value, half)[:ended], _base(demand.clean, half)[:ended]
    present = ~np.isnan(measured)
    masked = across_window(demand.masked, NEVER).min(axis=1)
    settled = across_window(demand.settled, 0).max(axis=1)
    numbers = demand.number[:ended]
    parts = {}
    for name, value, recomputed in [
        ("base", measured, clean),
        ("controllable", demand.value[:ended] - measured, demand.clean[:ended] - clean),
    ]:
        part = GriddedSeries.of(demand.steps, numbers[present], value[present], demand.clock[half:][present])
        part.estimated = part.place(numbers, demand.estimated[:ended], False)
        when = part.place(numbers[present], masked[present], NEVER)
        part.mask(Mask("from_masked", when, part.place(numbers, settled, NEVER)))
        recomputed = part.place(numbers, recomputed, np.nan)
        redone = (part.masked < NEVER) & (part.settled < NEVER) & ~np.isnan(recomputed)
        part.clean[redone], part.repaired[redone] = recomputed[redone], part.settled[redone]
        parts[name] = part
    return parts


def _base(demand: np.ndarray, half: int) -> np.ndarray:
    median = pd.Series(demand).rolling(2 * half + 1, center=True, min_periods=half + 1).median()
    return np.minimum(demand, median.to_numpy())
