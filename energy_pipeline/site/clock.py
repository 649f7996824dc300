"""Local months, days and schedules on one UTC clock."""

import itertools
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import pandas as pd
from cronsim import CronSim

from energy_pipeline.durations import SECOND
from energy_pipeline.errors import InputError
from energy_pipeline.stable_ids import stable_id


def midnight(day: date, zone: str) -> pd.Timestamp:
    """The UTC time at which a local day starts, also where the clocks change at midnight."""
    return pd.Timestamp(day).tz_localize(zone, ambiguous=True, nonexistent="shift_forward").tz_convert("UTC")


@dataclass(frozen=True, order=True)
class Month:
    """A month of the local calendar."""

    year: int
    number: int

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(r"(19[7-9]\d|2[01]\d\d)-(0?[1-9]|1[0-2])", text)
        if not found:
            raise InputError(f'"{text}" is not a month. Write it like 2024-03.')
        return cls(int(found[1]), int(found[2]))

    @classmethod
    def of(cls, time: datetime, zone: str) -> Self:
        local = pd.Timestamp(time).tz_convert(zone)
        return cls(local.year, local.month)

    def __str__(self) -> str:
        return f"{self.year}-{self.number:02}"

    def __add__(self, months: int) -> "Month":
        year, index = divmod(self.year * 12 + self.number - 1 + months, 12)
        return Month(year, index + 1)

    @property
    def first_day(self) -> date:
        """The month's first day, which is how the warehouse stores a month."""
        return date(self.year, self.number, 1)

    def start(self, zone: str) -> pd.Timestamp:
        return midnight(self.first_day, zone)

    def end(self, zone: str) -> pd.Timestamp:
        return (self + 1).start(zone)

    def through(self, last: "Month") -> list["Month"]:
        return [self + i for i in range((last.year - self.year) * 12 + last.number - self.number + 1)]


@stable_id("Grid")
@dataclass(frozen=True)
class Grid:
    """The site's intervals. They start on the local clock's hours, even in a zone like UTC+5:30."""

    zone: str
    step: timedelta

    @property
    def seconds(self) -> int:
        return int(self.step.total_seconds())

    @property
    def hours(self) -> float:
        """The factor from mean kW to kWh."""
        return self.seconds / 3600

    @property
    def offset(self) -> int:
        """The zone's UTC offset in seconds on 1 January 2020, so that summer time does not move the grid."""
        return int((ZoneInfo(self.zone).utcoffset(datetime(2020, 1, 1)) or timedelta()).total_seconds())

    @property
    def origin(self) -> int:
        """Intervals start at this many epoch seconds, plus any multiple of the step."""
        return -self.offset % self.seconds

    def floor(self, time: datetime) -> pd.Timestamp:
        shift = self.origin * SECOND
        return (pd.Timestamp(time).tz_convert("UTC") - shift).floor(self.step) + shift

    def ceil(self, time: datetime) -> pd.Timestamp:
        below = self.floor(time)
        return below if below == time else below + self.step

    def starts(self, start: datetime, end: datetime) -> pd.DatetimeIndex:
        """The starts of the intervals in [start, end), in UTC."""
        starts = pd.date_range(self.ceil(start), self.ceil(end), freq=self.step, unit="us")
        return starts[starts < end]


def cron_times(cron: str, zone: str, start: datetime, end: datetime) -> pd.DatetimeIndex:
    """The UTC times in [start, end) at which a cron line fires in local time."""
    before = (pd.Timestamp(start) - SECOND).tz_convert(zone).to_pydatetime()
    last = end.timestamp()
    seconds = itertools.takewhile(lambda s: s < last, (int(t.timestamp()) for t in CronSim(cron, before)))
    return pd.to_datetime(list(seconds), unit="s", utc=True).as_unit("us")


def latest_cron_time(cron: str, zone: str, at: datetime) -> pd.Timestamp:
    """The last time of a local cron line at or before `at`."""
    after = (pd.Timestamp(at).floor("s") + SECOND).tz_convert(zone).to_pydatetime()
    return pd.Timestamp(next(CronSim(cron, after, reverse=True))).tz_convert("UTC")


def next_cron_time(cron: str, zone: str, after: datetime) -> datetime:
    local = pd.Timestamp(after).tz_convert(zone).to_pydatetime()
    return pd.Timestamp(next(CronSim(cron, local))).tz_convert("UTC").to_pydatetime()
