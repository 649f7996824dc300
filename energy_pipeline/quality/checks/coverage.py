"""The figures of core_coverage, taken while a series is in memory so that no check has to scan readings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_US
from energy_pipeline.quality.baselines import Earlier, Runs
from energy_pipeline.quality.masks.cleaning import Cleaned
from energy_pipeline.quality.masks.gridded import CODES
from energy_pipeline.quality.rows import Rows

DAYS_COMPARED = 7


def coverage(cleaned: Cleaned) -> Iterator[dict[str, Any]]:
    for quantity, rows in cleaned.rows.items():
        track = cleaned.tracks.get(quantity)
        yield {
            "quantity": quantity,
            "last_known_at": _time(rows.clock[-1]),
            "intervals": len(track) if track else 0,
            "missing": (np.isnan(track.value) & (track.reason > CODES["excluded"])).sum() if track else 0,
            "impossible": (track.reason == CODES["impossible"]).sum() if track else 0,
            "conflicts": cleaned.conflicts[quantity],
            "lowest": rows.value.min(),
            "highest": rows.value.max(),
            **(_scale(rows) if quantity == "power" else {}),
        }


def near_thousand(factor: Any) -> Any:
    """Whether a factor is nearer to 1000, or to a thousandth, than to 100 or 10,000."""
    return np.abs(np.abs(np.log10(factor)) - 3) < 0.5


def _scale(rows: Rows) -> dict[str, Any]:
    firsts = Runs.of_equal(rows.start // DAY_US).firsts
    peaks = np.maximum.reduceat(rows.value, firsts)
    firsts, peaks = firsts[peaks > 0], peaks[peaks > 0]
    if not len(peaks):
        return {}
    before = Earlier(peaks, DAYS_COMPARED, fewest=3).median
    after = Earlier(peaks[::-1], DAYS_COMPARED).median[::-1]
    jumps = np.flatnonzero(near_thousand(after / before) & near_thousand(peaks / before))
    figures = {"usual_peak": np.median(peaks)}
    if len(jumps):
        figures |= {"jump_at": _time(rows.start[firsts[jumps[0]]]), "jump": (after / before)[jumps[0]]}
    return figures


def _time(microseconds: int) -> pd.Timestamp:
    return pd.Timestamp(microseconds, unit="us", tz="UTC")
