"""From the caller's pandas objects to sorted numbers on UTC times. Whatever is left out adds a doubt."""

import re
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.api.arguments import as_zone
from energy_pipeline.errors import ArgumentError, suggest
from energy_pipeline.ingest.parsing.zones import to_utc
from energy_pipeline.limits import FIRST_YEAR, LAST_YEAR
from energy_pipeline.site.units import MEASURED_IN, units_of

ISSUED_AT = "issued_at"
QUANTITIES = sorted(MEASURED_IN.keys() - {"power"})
MIN_RISES = 48  # of values that never fall, after which they look like a counter's


def zone_of(readings: object, timezone: object, doubts: list[str]) -> str:
    """The argument, or else the zone of the readings' index, or else UTC."""
    if timezone is not None:
        return as_zone(timezone)
    own = getattr(getattr(readings, "index", None), "tz", None)
    try:
        return as_zone(own)
    except ArgumentError:
        doubts.append(
            "readings: the index names no time zone, so days and hours follow UTC. "
            'Pass one like timezone="Europe/Berlin".'
        )
        return "UTC"


def readings_series(given: object, zone: str, doubts: list[str]) -> pd.Series:
    """From the first value to the last. A NaN between them stays, since its time shows where a row ends."""
    if isinstance(given, pd.DataFrame):
        if given.shape[1] != 1:
            example = f", like readings[{given.columns[0]!r}]" if given.shape[1] else ""
            raise ArgumentError(
                f"readings: expected a Series, not a DataFrame of {given.shape[1]} columns. "
                f"Pass one{example}."
            )
        given = given.iloc[:, 0]
    if not isinstance(given, pd.Series):
        raise ArgumentError(f"readings: expected a pandas Series, not {type(given).__name__}.")
    if given.empty:
        raise ArgumentError("readings: the Series is empty.")
    values = _numbers("readings", given, doubts)
    rows = pd.DataFrame({"time": _utc("readings", given.index, zone, doubts), "value": values})
    readings = _once_each("readings", rows, ["time"], doubts).set_index("time")["value"]
    if (measured := readings.dropna()).size < 2:
        raise ArgumentError(f"readings: at least two values are needed, and it has {measured.size}.")
    if measured.is_monotonic_increasing and measured.nunique() > MIN_RISES:
        doubts.append("readings: the values never fall, like a counter's. They are taken as mean kW.")
    if future := int((measured.index > pd.Timestamp.now("UTC")).sum()):
        doubts.append(
            f"readings: {future:,} values lie in the future. They are used, but check the time zone."
        )
    return readings[measured.index[0] :]


def weather_frame(given: Any, zone: str, doubts: list[str]) -> pd.DataFrame:
    """The columns are `time`, perhaps `issued_at`, and the quantities under the pipeline's names."""
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    if not isinstance(given, pd.DataFrame):
        raise ArgumentError(
            f"weather: expected a DataFrame with columns such as temperature, not {type(given).__name__}."
        )
    if (names := given.columns.map(str)).has_duplicates:
        raise ArgumentError(f'weather: the column "{names[names.duplicated()][0]}" comes twice.')
    if given.empty or list(names) == [ISSUED_AT]:
        raise ArgumentError("weather: the DataFrame holds no values. Pass None to do without weather.")
    given, has_runs = given.set_axis(names, axis=1), ISSUED_AT in names
    times = {"time": _utc("weather", given.index, zone, doubts, ordered=not has_runs)}
    if has_runs:
        times[ISSUED_AT] = _utc(
            f'weather["{ISSUED_AT}"]', pd.Index(given[ISSUED_AT]), zone, doubts, ordered=False
        )
    columns = {}
    for name in names.drop(ISSUED_AT, errors="ignore"):
        columns[_quantity(name, doubts)] = values = _numbers(f'weather["{name}"]', given[name], doubts)
        if np.isnan(values).all():
            raise ArgumentError(f'weather["{name}"]: the column holds no values. Leave it out.')
    rows = _once_each("weather", pd.DataFrame(times | columns), list(times)[::-1], doubts)
    if rows["time"].nunique() < 2:
        raise ArgumentError("weather: at least two times are needed.")
    return rows


def _quantity(column: str, doubts: list[str]) -> str:
    if column != "power" and units_of(column):
        return column
    # An abbreviation such as "temp" is too short for `suggest` to match.
    near = [name for name in QUANTITIES if name.startswith(column.casefold())]
    doubts.append(
        f'weather: "{column}" is not a known quantity, so it is used as a plain extra input. '
        + (f'Did you mean "{near[0]}"?' if near else suggest(column, QUANTITIES))
    )
    # The prefix keeps a name like "latest" from replacing one of the pipeline's own inputs.
    return "extra_" + re.sub(r"\W", lambda mark: f"_{ord(mark[0])}_", column)


def _numbers(argument: str, given: pd.Series, doubts: list[str]) -> np.ndarray:
    try:
        if given.dtype.kind in "Mmc":
            raise TypeError(f"they are {given.dtype}")
        values = pd.to_numeric(given).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"{argument}: the values must be numbers ({error}).") from None
    if infinite := int(np.isinf(values).sum()):
        doubts.append(f"{argument}: {infinite:,} infinite values are taken as gaps.")
    return np.where(np.isinf(values), np.nan, values)


def _utc(
    argument: str, times: pd.Index, zone: str, doubts: list[str], *, ordered: bool = True
) -> pd.DatetimeIndex:
    """To the second. If the times are `ordered`, their order settles the hour that autumn repeats."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if not isinstance(times, pd.DatetimeIndex):
        raise ArgumentError(
            f"{argument}: expected a DatetimeIndex, not {type(times).__name__} of {times.dtype}. "
            "Convert the times with pd.to_datetime, and use set_index if they are in a column."
        )
    known = times[times.notna()]
    if len(outside := known[(known.year < FIRST_YEAR) | (known.year > LAST_YEAR)]):
        raise ArgumentError(f"{argument}: {outside[0]} is not a time from {FIRST_YEAR} to {LAST_YEAR}.")
    seconds = np.full(len(times), np.nan)
    clock = (known.as_unit("ms").asi8 / 1000).round()
    if times.tz is not None:
        seconds[times.notna()] = clock
    elif ordered:
        seconds[times.notna()] = to_utc(clock, zone)
    else:
        distinct, which = np.unique(clock, return_inverse=True)
        seconds[times.notna()] = to_utc(distinct, zone)[which]
    if lost := int(np.isnan(seconds).sum()):
        doubts.append(f"{argument}: {lost:,} rows are left out, whose time is NaT or never was in {zone}.")
    return pd.to_datetime(seconds, unit="s", utc=True).as_unit("us")


def _once_each(argument: str, rows: pd.DataFrame, key: list[str], doubts: list[str]) -> pd.DataFrame:
    """Sorted by `key`. Of several values for one time the last counts, but never a NaN over a number."""
    groups = rows.groupby(key)
    if conflicts := int((groups.nunique() > 1).any(axis=1).sum()):
        doubts.append(
            f"{argument}: {conflicts:,} times come twice with different values. The later row counts."
        )
    return groups.last().reset_index()
