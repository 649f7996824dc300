"""One checked channel as its rows of core_coverage_days, core_coverage and core_impossible_values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_US
from energy_pipeline.quality.baselines import Runs, TrailingRanks
from energy_pipeline.quality.checks.days import COUNTS, Days
from energy_pipeline.quality.checks.readings import ChannelFaults, ChannelTables
from energy_pipeline.quality.operator_periods import OperatorPeriod
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import ALWAYS

DAYS_COMPARED = 7


def count_by_day(channel: ChannelTables, faults: ChannelFaults, steps: Steps) -> Days:
    """The days that were checked.

    An interval that the operator has corrected or excluded is neither missing nor impossible.
    """
    rows, weights, repeated = channel.rows, channel.weights, faults.repeated
    impossible = weights.step[np.isin(weights.row, channel.first_checked + faults.impossible)]
    overruled = repeated[:-1][np.diff(channel.timed_values["time"][repeated]) == 0]
    times = {
        "raw_rows": channel.raw_starts,
        "intervals": steps.start(channel.intervals["step"]),
        "measured": steps.start(weights.steps),
        "missing": steps.start(np.setdiff1d(channel.intervals["step"][faults.gaps], channel.corrected)),
        "impossible": steps.start(np.setdiff1d(impossible, channel.corrected)),
        "conflicts": channel.raw_starts[np.unique(channel.timed_values["row"][overruled])],
    }
    day = np.unique(np.concatenate([times["raw_rows"], times["intervals"], rows.start]) // DAY_US)
    days = {
        name: np.bincount(np.searchsorted(day, times[name] // DAY_US), minlength=len(day)) for name in COUNTS
    }
    firsts = Runs.of_equal(rows.start // DAY_US).firsts
    for name, combine, values, without_rows in [
        ("lowest", np.minimum, rows.value, np.nan),
        ("highest", np.maximum, rows.value, np.nan),
        ("known", np.maximum, rows.known, ALWAYS),
        ("absent_is_zero", np.maximum, rows.absent_is_zero, False),
    ]:
        days[name] = np.full(len(day), without_rows)
        days[name][np.searchsorted(day, rows.start[firsts] // DAY_US)] = combine.reduceat(values, firsts)
    checked = day >= channel.earlier.until // DAY_US
    return {name: column[checked] for name, column in (days | {"day": day}).items()}


def coverage(quantity: str, days: Days, corrections: Sequence[OperatorPeriod]) -> dict[str, Any]:
    """The figures of all of a channel's days together."""
    return {
        "quantity": quantity,
        "last_known_at": _time(days["known"].max()),
        **{name: days[name].sum() for name in COUNTS if name != "measured"},
        "lowest": np.nanmin(days["lowest"]),
        "highest": np.nanmax(days["highest"]),
        **(_scale(days, corrections) if quantity == "power" else {}),
    }


def impossible_values(channel: ChannelTables, faults: ChannelFaults) -> pd.DataFrame:
    starts = channel.rows.start[channel.first_checked + faults.impossible]
    limits = {name: column[faults.impossible] for name, column in channel.limits.items()}
    labels = {"series": channel.name, "quantity": channel.quantity}
    found = pd.DataFrame({**labels, "starts_at": pd.to_datetime(starts, unit="us", utc=True), **limits})
    return found[starts >= channel.earlier.until]


def near_thousand(factor: Any) -> Any:
    """Whether a factor is nearer to 1000, or to a thousandth, than to 100 or 10,000."""
    return np.abs(np.abs(np.log10(factor)) - 3) < 0.5


def _scale(days: Days, corrections: Sequence[OperatorPeriod]) -> dict[str, Any]:
    """The usual daily peak, and the first day on which the peaks change by a factor near 1000.

    Days that the operator has corrected do not count.
    """
    counts = days["highest"] > 0
    for period in corrections:
        if period.quantity in ("", "power"):
            counts &= (days["day"] < period.start // DAY_US) | (days["day"] > (period.end - 1) // DAY_US)
    day, peaks = days["day"][counts], days["highest"][counts]
    if not len(peaks):
        return {}
    figures = {"usual_peak": np.median(peaks)}
    if peaks.max() > 300 * peaks.min():
        before = TrailingRanks(peaks, DAYS_COMPARED, fewest=3).median
        after = TrailingRanks(peaks[::-1], DAYS_COMPARED).median[::-1]
        if len(jumps := np.flatnonzero(near_thousand(after / before) & near_thousand(peaks / before))):
            noon = day[jumps[0]] * DAY_US + DAY_US // 2  # which is on the same day in most zones
            figures |= {"jump_at": _time(noon), "jump": (after / before)[jumps[0]]}
    return figures


def _time(microseconds: int) -> pd.Timestamp:
    return pd.Timestamp(microseconds, unit="us", tz="UTC")
