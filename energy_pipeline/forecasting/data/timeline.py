"""The site's intervals, numbered from 0, with their calendar and sun. Times here are epoch seconds."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints
from energy_pipeline.site.holidays import holidays_in
from energy_pipeline.site.settings import Site

SUNSET = -0.833  # degrees of elevation at which the sun's upper edge meets the horizon
SUNDAY = 6


def seconds(times: pd.DatetimeIndex) -> Ints:
    return times.as_unit("s").asi8


def timestamps(times: Ints) -> pd.DatetimeIndex:
    return pd.to_datetime(times, unit="s", utc=True).as_unit("us")


@dataclass(frozen=True)
class Clock:
    """Intervals laid out as a table, with a row per day and a column per time of day."""

    day: Ints  # by interval: its row
    slot: Ints  # by interval: its column
    interval: Ints  # by day and slot; a repeated hour has its first interval, a skipped one the next

    @classmethod
    def from_wall_clock(cls, wall: Ints, step: int) -> Self:
        """`wall` is the wall-clock time at each interval's start. It and `step` are in seconds."""
        slots = DAY_SECONDS // step
        cell = wall // step - wall[0] // DAY_SECONDS * slots
        cells = np.arange((cell[-1] // slots + 1) * slots)
        interval = np.searchsorted(np.maximum.accumulate(cell), cells)
        return cls(cell // slots, cell % slots, np.where(cells < cell[0], -1, interval).reshape(-1, slots))

    def between(self, first: int, end: int) -> "Clock":
        day = self.day[first:end]
        return Clock(day - day[0], self.slot[first:end], self.interval[day[0] : day[-1] + 1] - first)

    def last_day(self, slot: Ints, last: Ints) -> Ints:
        """The last day on which `slot` is at or before the interval `last`."""
        day = self.day[np.maximum(last, 0)]
        return day - (self.interval[day, slot] > last)


@dataclass(frozen=True)
class Sun:
    elevation: Floats  # degrees, at the interval's middle
    azimuth: Floats
    night: Flags  # below the horizon throughout
    southern: bool  # the site's hemisphere


@dataclass(frozen=True)
class Timeline:
    """Consecutive intervals of `step` seconds from `start`. The arrays have an entry for each."""

    start: int
    step: int
    local: Clock  # with daylight saving time, which demand follows
    fixed_offset: Clock  # without daylight saving time, for weather and generation
    date: Ints  # local days since 1970
    month: Ints  # 0 is January
    weekday: Ints  # 0 is Monday
    holiday: Flags
    sun: Sun | None

    @classmethod
    def of(cls, site: Site, start: pd.Timestamp, end: pd.Timestamp) -> Self:
        starts, step = site.grid.starts(start, end), site.grid.seconds
        local = starts.tz_convert(site.timezone).tz_localize(None)
        utc, wall = seconds(starts), seconds(local)
        years = range(local[0].year, local[-1].year + 1)
        holidays = np.array(
            [day for year in years for day in holidays_in(site.country, year)], "datetime64[D]"
        )
        return cls(
            start=int(utc[0]),
            step=step,
            local=Clock.from_wall_clock(wall, step),
            fixed_offset=Clock.from_wall_clock(utc + site.grid.offset, step),
            date=wall // DAY_SECONDS,
            month=local.month.to_numpy() - 1,
            weekday=local.day_of_week.to_numpy(),
            holiday=np.isin(wall // DAY_SECONDS, holidays.astype(int)),
            sun=_sun(site.latitude, site.longitude, starts[0], site.step, len(starts)),
        )

    def between(self, first: int, end: int) -> "Timeline":
        """The intervals from `first` until before `end`, numbered from 0 again."""
        sun, kept = self.sun, slice(first, end)
        return Timeline(
            start=self.start + first * self.step,
            step=self.step,
            local=self.local.between(first, end),
            fixed_offset=self.fixed_offset.between(first, end),
            date=self.date[kept],
            month=self.month[kept],
            weekday=self.weekday[kept],
            holiday=self.holiday[kept],
            sun=sun and Sun(sun.elevation[kept], sun.azimuth[kept], sun.night[kept], sun.southern),
        )

    @property
    def routine(self) -> Ints:
        """The weekday whose routine people follow: on a holiday, Sunday's."""
        return np.where(self.holiday, SUNDAY, self.weekday)

    def __len__(self) -> int:
        return len(self.date)

    def steps(self, hours: float) -> int:
        """The number of intervals in that many hours."""
        return round(hours * HOUR_SECONDS / self.step)

    def time(self, index: Ints) -> Ints:
        """The start of each interval."""
        return self.start + index.astype(np.int64) * self.step

    def index(self, times: Ints) -> Ints:
        """The first interval that starts at or after each time."""
        return -((self.start - times) // self.step)


def _sun(
    latitude: float | None, longitude: float | None, start: pd.Timestamp, step: timedelta, count: int
) -> Sun | None:
    if latitude is None:
        return None
    from pvlib.solarposition import ephemeris

    position = ephemeris(pd.date_range(start, periods=2 * count + 1, freq=step / 2), latitude, longitude)
    # Rounded, because the library iterates until the whole array has converged: how far the
    # timeline reaches must not show in the last digits.
    elevation, azimuth = (position[angle].to_numpy().round(2) for angle in ("elevation", "azimuth"))
    highest = np.maximum.reduce([elevation[:-1:2], elevation[1::2], elevation[2::2]])
    return Sun(elevation[1::2], azimuth[1::2], highest < SUNSET, latitude < 0)
