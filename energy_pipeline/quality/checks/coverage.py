"""One checked channel as its rows of core_coverage and core_impossible_values."""

from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_US
from energy_pipeline.quality.baselines import Runs, TrailingRanks
from energy_pipeline.quality.checks.readings import ChannelFaults, ChannelTables
from energy_pipeline.quality.rows import Rows

DAYS_COMPARED = 7


def coverage(channel: ChannelTables, faults: ChannelFaults) -> dict[str, Any]:
    """An interval that the operator has corrected or excluded is neither missing nor impossible."""
    rows, weights, repeated = channel.rows, channel.weights, faults.repeated
    impossible = weights.step[np.isin(weights.row, faults.impossible)]
    overruled = repeated[:-1][np.diff(channel.timed_values["time"][repeated]) == 0]
    return {
        "series": channel.name,
        "quantity": channel.quantity,
        "last_known_at": _time(rows.clock[-1]),
        "raw_rows": channel.raw_rows,
        "intervals": len(channel.intervals["step"]),
        "missing": len(np.setdiff1d(channel.intervals["step"][faults.gaps], channel.corrected)),
        "impossible": len(np.setdiff1d(impossible, channel.corrected)),
        "conflicts": len(np.unique(channel.timed_values["row"][overruled])),
        "lowest": rows.value.min(),
        "highest": rows.value.max(),
        **(_scale(rows) if channel.quantity == "power" else {}),
    }


def impossible_values(channel: ChannelTables, faults: ChannelFaults) -> pd.DataFrame:
    starts = pd.to_datetime(channel.rows.start[faults.impossible], unit="us", utc=True)
    limits = {name: column[faults.impossible] for name, column in channel.limits.items()}
    return pd.DataFrame({"series": channel.name, "quantity": channel.quantity, "starts_at": starts, **limits})


def near_thousand(factor: Any) -> Any:
    """Whether a factor is nearer to 1000, or to a thousandth, than to 100 or 10,000."""
    return np.abs(np.abs(np.log10(factor)) - 3) < 0.5


def _scale(rows: Rows) -> dict[str, Any]:
    """The usual daily peak, and the first day on which the peaks change by a factor near 1000."""
    firsts = Runs.of_equal(rows.start // DAY_US).firsts
    peaks = np.maximum.reduceat(rows.value, firsts)
    firsts, peaks = firsts[peaks > 0], peaks[peaks > 0]
    if not len(peaks):
        return {}
    before = TrailingRanks(peaks, DAYS_COMPARED, fewest=3).median
    after = TrailingRanks(peaks[::-1], DAYS_COMPARED).median[::-1]
    jumps = np.flatnonzero(near_thousand(after / before) & near_thousand(peaks / before))
    figures = {"usual_peak": np.median(peaks)}
    if len(jumps):
        figures |= {"jump_at": _time(rows.start[firsts[jumps[0]]]), "jump": (after / before)[jumps[0]]}
    return figures


def _time(microseconds: int) -> pd.Timestamp:
    return pd.Timestamp(microseconds, unit="us", tz="UTC")
