"""When a device's needs open and close."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.site.devices import Need
from energy_pipeline.site.forecasts import LONGEST_HORIZON
from energy_pipeline.site.holidays import holidays_in
from energy_pipeline.site.times_of_day import HOLIDAY


class Window(NamedTuple):
    opens: float
    closes: float
    energy_kwh: float
    earliest: float  # from when an arrival or a run counts towards it


@dataclass(frozen=True)
class Calendar:
    needs: tuple[Need, ...]
    zone: str
    country: str | None
    _by_day: dict[date, list[Window]] = field(default_factory=dict)

    def at(self, moment: float) -> Window | None:
        """The window that is open at that moment, or else the next."""
        return next((window for window in self._around(moment) if window.closes > moment), None)

    def after(self, window: Window) -> Window | None:
        return next((later for later in self._around(window.closes) if later.opens >= window.closes), None)

    def starting_with(self, window: Window | None, until: float = math.inf) -> Iterator[Window]:
        while window and window.opens < until:
            yield window
            window = self.after(window)

    def clock_time(self, day: date, minute: int) -> float:
        return (datetime.combine(day, time(), ZoneInfo(self.zone)) + timedelta(minutes=minute)).timestamp()

    def day_of(self, moment: float) -> date:
        return datetime.fromtimestamp(moment, ZoneInfo(self.zone)).date()

    def _around(self, moment: float) -> Iterator[Window]:
        today = self.day_of(moment)
        for days in range(-2, LONGEST_HORIZON.days + 2) if self.needs else ():
            if (day := today + timedelta(days=days)) not in self._by_day:
                self._by_day[day] = sorted(self._opening_on(day))
            yield from self._by_day[day]

    def _opening_on(self, day: date) -> Iterator[Window]:
        for need in self.needs:
            if day.weekday() in need.days or (
                HOLIDAY in need.days and day in holidays_in(self.country, day.year)
            ):
                opens, closes = (self.clock_time(day, need.opens + later) for later in (0, need.minutes))
                earliest = min(max(self.clock_time(day, 0), closes - DAY_SECONDS), opens)
                if closes > opens:  # which the clocks going forward can undo
                    yield Window(opens, closes, need.energy_kwh, earliest)
