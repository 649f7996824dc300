"""Open-Meteo's hourly tables as weather runs, each with the time from which it was known.

The Previous Runs API keeps no whole runs. It gives, for each hour, the value that was predicted one,
two, ... seven days before that hour. A run is put together from those: for an issue time, each hour
takes the freshest of its values that was predicted no later than that time.
"""

import math
from collections.abc import Iterable
from datetime import timedelta

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY, HOUR
from energy_pipeline.ingest.sources.open_meteo.replies import QUANTITIES

RUN_EVERY = 12 * HOUR
MAX_DAYS = 7  # that the Previous Runs API looks back
MEANS = ("shortwave_radiation",)  # means over the hour before their timestamp; the others are instants


def days_needed(horizon: timedelta, delay: timedelta) -> int:
    """The days that a run must reach to cover `horizon`, even just before the next run is published."""
    return math.ceil((horizon + delay + RUN_EVERY + HOUR) / DAY)


def earlier_name(variable: str, days: int) -> str:
    return f"{variable}_previous_day{days}"


def earlier_names(days: int) -> list[str]:
    return [earlier_name(variable, back) for variable in QUANTITIES for back in range(1, days + 1)]


def earlier_runs(table: pd.DataFrame, issues: pd.DatetimeIndex, days: int, delay: timedelta) -> pd.DataFrame:
    """Rows of a run for each issue time, from a table with the columns of `earlier_names(days)`."""
    lead = np.tile(np.arange(24 * days + 1), len(issues))
    issued = issues.repeat(24 * days + 1)
    back = np.maximum(np.ceil(lead / 24).astype(int), 1)
    hours = table.reindex(issued + pd.to_timedelta(lead, unit="h"))
    chosen = {
        variable: np.choose(back - 1, [hours[earlier_name(variable, n)] for n in range(1, days + 1)])
        for variable in QUANTITIES
    }
    return _rows(pd.DataFrame(chosen, index=hours.index), issued, issued + delay)


def newest_run(table: pd.DataFrame, fetched_at: pd.Timestamp) -> pd.DataFrame:
    """The service does not say when its models ran, so a forecast counts as issued when it arrived."""
    return _rows(table, fetched_at, fetched_at)


def before_runs(table: pd.DataFrame, hours: pd.DatetimeIndex) -> pd.DataFrame:
    """A mask by hour and variable, true before the first value of the archived runs in `table`."""
    freshest = table.reindex(index=hours, columns=earlier_names(1)).set_axis(list(QUANTITIES), axis=1)
    return ~freshest.notna().cummax()


def reanalysis(table: pd.DataFrame) -> pd.DataFrame:
    """Rows for reanalysis, which has no issue time and counts as always known."""
    never = pd.DatetimeIndex([pd.NaT] * len(table), tz="UTC")
    return _rows(table, never, never)


def joined(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    filled = [part for part in parts if len(part)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()


def _rows(
    table: pd.DataFrame, issued_at: pd.Timestamp | pd.DatetimeIndex, known_at: pd.Timestamp | pd.DatetimeIndex
) -> pd.DataFrame:
    def rows_of(variable: str) -> pd.DataFrame:
        columns = {
            "quantity": QUANTITIES[variable],
            "issued_at": issued_at,
            "starts_at": table.index - HOUR if variable in MEANS else table.index,
            "ends_at": table.index,
            "value": table[variable].to_numpy(),
            "known_at": known_at,
        }
        return pd.DataFrame(columns).dropna(subset="value")

    return joined(rows_of(variable) for variable in QUANTITIES)
