"""What a forecast is asked: at this time, what will that interval bring?"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.forecast.arrays import Flags, Ints, lottery
from energy_pipeline.forecast.timeline import DAY, HOUR, Timeline, seconds, timestamps
from energy_pipeline.site.clock import ticks
from energy_pipeline.site.forecasts import Forecast

_ticks = lru_cache(maxsize=4)(ticks)  # most of a site's series rehearse the same span


@dataclass(frozen=True)
class Questions:
    """A row per issue and interval, in order of both."""

    issued: Ints  # epoch seconds
    target: Ints  # on the timeline

    @classmethod
    def at(cls, issues: pd.DatetimeIndex, forecast: Forecast, zone: str, timeline: Timeline) -> Self:
        first = timeline.index(seconds(issues))
        counts = timeline.index(seconds(forecast.ends(issues, zone))) - first
        lead = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return cls(np.repeat(seconds(issues), counts), np.repeat(first, counts) + lead)

    @classmethod
    def rehearsed(cls, forecast: Forecast, zone: str, timeline: Timeline, measured: Flags, most: int) -> Self:
        """Past issues to learn from: at the forecast's times of day, but on every day with readings.

        Beyond `most` rows, issues are drawn by lot. The lot depends on the time alone, so that all
        series rehearse the same issues.
        """
        first, last = timestamps(timeline.time(np.flatnonzero(measured)[[0, -1]]))
        minute, hour, *_ = forecast.issue.split()
        issues = _ticks(f"{minute} {hour} * * *", zone, first + pd.Timedelta(hours=12), last)
        days = np.unique(timeline.time(np.flatnonzero(measured)) // DAY)
        issues = issues[np.isin(seconds(issues) // DAY, days)]
        rows = (seconds(forecast.ends(issues, zone)) - seconds(issues)).sum() / timeline.step
        return cls.at(issues[lottery(seconds(issues)) * rows < most], forecast, zone, timeline)

    def thinned(self, most: int) -> "Questions":
        """About `most` rows, from all of the issues. Here too, all series draw the same."""
        return self[lottery(self.issued * 2**24 + self.target) * len(self) < most]

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Ints | Flags) -> "Questions":
        return Questions(self.issued[rows], self.target[rows])

    def hours_ahead(self, timeline: Timeline) -> np.ndarray:
        """From the issue to the interval's end."""
        return (timeline.time(self.target + 1) - self.issued) / HOUR
