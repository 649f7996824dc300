"""Typical days: the medoid of each season's weekdays, and of the holidays (De Grève et al. 2020, 2.2).

Days fall into 29 sets: one for each season and weekday, and one for holidays.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.site.clock import Grid, midnight
from energy_pipeline.site.holidays import holidays_in

SEASONS = ("winter", "spring", "summer", "autumn")  # north of the equator, three months each from December
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
SATURDAY, SUNDAY = 5, 6
HOLIDAYS = len(SEASONS) * len(WEEKDAYS)  # the last set; the others are numbered season * 7 + weekday
SETS = HOLIDAYS + 1


def set_names(latitude: float | None) -> list[tuple[str | None, str]]:
    """The season and the type of day of each set."""
    seasons = SEASONS[2:] + SEASONS[:2] if (latitude or 0) < 0 else SEASONS
    return [*((season, weekday) for season in seasons for weekday in WEEKDAYS), (None, "holiday")]


def set_numbers(month: np.ndarray, weekday: np.ndarray, holiday: np.ndarray) -> np.ndarray:
    """The set of each day. `month` is 0 for January, and `weekday` 0 for Monday."""
    return np.where(holiday, HOLIDAYS, (month + 1) % 12 // 3 * 7 + weekday)


def sets_of(days: Iterable[date], country: str | None) -> np.ndarray:
    """The set of each day, with the holidays of `country`."""
    calendar = [(day.month - 1, day.weekday(), day in holidays_in(country, day.year)) for day in days]
    return set_numbers(*np.array(calendar, dtype=int).reshape(-1, 3).T)


def day_tables(starts: pd.DatetimeIndex, power: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The local days without a clock change, and `power` reshaped by column, day and time of day."""
    which, days, slots = _day_and_slot(starts, grid)
    tables = np.full((power.shape[1], len(days), timedelta(days=1) // grid.step), np.nan)
    tables[:, which, slots] = power.T
    usual = [
        midnight(day + timedelta(days=1), grid.zone) - midnight(day, grid.zone) == timedelta(days=1)
        for day in days
    ]
    return days[usual], tables[:, usual]


def complete_days(power: pd.Series, grid: Grid) -> pd.DataFrame:
    """A row for each local day with a value in every interval. Days on which the clocks change have none."""
    power = power.sort_index()
    days, [table] = day_tables(pd.DatetimeIndex(power.index), power.to_numpy()[:, None], grid)
    return pd.DataFrame(table, index=days).dropna()


def warping_distances(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """The dynamic time warping distance (Sakoe and Chiba 1978) between matching columns of two arrays.

    The cells on one antidiagonal of the table of costs do not depend on each other, so they are worked out
    together, for all pairs. That takes under half the time of a C library that goes cell by cell.
    """
    steps, backwards = len(these), np.ascontiguousarray(those[::-1])
    older, old, new = np.full((3, steps + 1, these.shape[1]), np.inf)  # row i + 1 is step i of `these`
    older[0] = 0
    for diagonal in range(2 * steps - 1):
        first, end = max(0, diagonal - steps + 1), min(diagonal + 1, steps)
        shift = steps - 1 - diagonal
        differences = these[first:end] - backwards[first + shift : end + shift]
        least = np.minimum(np.minimum(old[first:end], old[first + 1 : end + 1]), older[first:end])
        np.add(least, differences * differences, out=new[first + 1 : end + 1])
        older[0] = np.inf
        older, old, new = old, new, older
    return np.sqrt(old[steps])


def medoid(days: np.ndarray) -> int:
    """The row with the least sum of dynamic time warping distances to the others; of equals, the last."""
    if len(days) <= 2:
        return len(days) - 1
    pairs = np.triu_indices(len(days), k=1)
    distances = warping_distances(*(np.ascontiguousarray(days[rows].T, dtype=float) for rows in pairs))
    return nearest_to_all(distances, len(days))


def nearest_to_all(distances: np.ndarray, days: int) -> int:
    """The medoid, from the distance of each pair of days in the order of `np.triu_indices`."""
    sums = sum(np.bincount(rows, distances, days) for rows in np.triu_indices(days, k=1))
    return int(np.flatnonzero(sums <= np.min(sums) * (1 + 1e-12))[-1])


def source_sets(filled: list[int], latest: int) -> list[int]:
    """For each set, the set whose profile it uses: itself if it is in `filled`, or else the nearest.

    `filled` lists the sets that have days, and `latest` is the set of the newest day.
    """
    return [number if number in filled else _nearest(number, filled, latest // 7) for number in range(SETS)]


def representatives(days: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """For each set, the row of `days` that is its medoid, or the nearest set's. `days` are in date order."""
    members = {int(number): np.flatnonzero(sets == number) for number in np.unique(sets)}
    medoids = {number: rows[medoid(days[rows])] for number, rows in members.items()}
    latest = next((int(number) for number in sets[::-1] if number != HOLIDAYS), 0)
    return np.array([medoids[lender] for lender in source_sets(list(medoids), latest)])


@dataclass(frozen=True)
class TypicalDays:
    """A series' typical days. Each field has one entry per set."""

    profiles: np.ndarray  # kW at each step of the local clock
    medoid_days: tuple[date, ...]
    sizes: tuple[int, ...]  # days in the set; with 0, it uses the nearest set's profile

    @classmethod
    def of(cls, days: pd.DataFrame, country: str | None) -> Self:
        """From at least one row of `complete_days`."""
        sets, values = sets_of(days.index, country), days.to_numpy()
        rows = representatives(values, sets)
        return cls(values[rows], tuple(days.index[rows]), tuple(np.bincount(sets, minlength=SETS).tolist()))

    def at(self, starts: pd.DatetimeIndex, grid: Grid, country: str | None) -> np.ndarray:
        """The typical power in these intervals. An hour that the clocks repeat is repeated."""
        return self.profiles[cells_of(starts, grid, country)]

    def between(self, first: date, last: date, grid: Grid, country: str | None) -> pd.Series:
        """The profile from one local day through another."""
        starts = grid.starts(midnight(first, grid.zone), midnight(last + timedelta(days=1), grid.zone))
        return pd.Series(self.at(starts, grid, country), index=starts.rename("starts_at"), name="demand_kw")


def cells_of(starts: pd.DatetimeIndex, grid: Grid, country: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The index of these intervals into `TypicalDays.profiles`: the set and the time of day of each."""
    which, days, slots = _day_and_slot(starts, grid)
    return sets_of(days, country)[which], slots


def _day_and_slot(starts: pd.DatetimeIndex, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each interval's position among the distinct local days, those days, and its step within the day."""
    local = starts.tz_convert(grid.zone).tz_localize(None)
    which, days = pd.factorize(local.normalize())
    return which, days.date, np.asarray((local - local.normalize()) // grid.step)


def _nearest(wanted: int, filled: list[int], latest_season: int) -> int:
    """The set to borrow from. Working or not matters most, then the season, then the weekday.

    Holidays count as Sundays of the latest season. Of two equally near seasons, the earlier is used.
    """

    def place(number: int) -> tuple[int, int]:
        return (latest_season, SUNDAY) if number == HOLIDAYS else divmod(number, 7)

    def distance(number: int) -> tuple[int, ...]:
        (season, weekday), (its_season, its_weekday) = place(wanted), place(number)
        before = (season - its_season) % 4
        return (
            (weekday >= SATURDAY) != (its_weekday >= SATURDAY),
            number == HOLIDAYS,
            min(before, 4 - before),
            abs(weekday - its_weekday),
            before,
        )

    return min(filled, key=distance)
