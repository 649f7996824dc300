"""What a forecast is asked: at this time, what will that interval bring?"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.forecast.data.arrays import Flags, Ints, uniform_hash
from energy_pipeline.forecast.data.timeline import Timeline, seconds, timestamps
from energy_pipeline.site.clock import ticks
from energy_pipeline.site.forecasts import ForecastSettings

_ticks = lru_cache(maxsize=4)(ticks)  # most of a site's series rehearse the same span


@dataclass(frozen=True)
class ForecastIndex:
    """A row per issue and interval, in order of both."""

    issued: Ints  # epoch seconds
    target: Ints  # on the timeline

    @classmethod
    def at(cls, issues: pd.DatetimeIndex, forecast: ForecastSettings, zone: str, timeline: Timeline) -> Self:
        first = timeline.index(seconds(issues))
        counts = timeline.index(seconds(forecast.ends(issues, zone))) - first
        lead = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return cls(np.repeat(seconds(issues), counts), np.repeat(first, counts) + lead)

    @classmethod
    def hindcast(
        cls, forecast: ForecastSettings, zone: str, timeline: Timeline, measured: Flags, most: int
    ) -> Self:
        """Past issues to learn from: at the forecast's times of day, but on every day with readings.

        Beyond `most` rows, issues are drawn by lot. The lot depends on the time alone, so that all
        series rehearse the same issues.
        """
        first, last = timestamps(timeline.time(np.flatnonzero(measured)[[0, -1]]))
        minute, hour, *_ = forecast.issue.split()
        issues = _ticks(f"{minute} {hour} * * *", zone, first + pd.Timedelta(hours=12), last)
        days = np.unique(timeline.time(np.flatnonzero(measured)) // DAY_SECONDS)
        issues = issues[np.isin(seconds(issues) // DAY_SECONDS, days)]
        rows = (seconds(forecast.ends(issues, zone)) - seconds(issues)).sum() / timeline.step
        return cls.at(issues[uniform_hash(seconds(issues)) * rows < most], forecast, zone, timeline)

    def thinned(self, most: int) -> "ForecastIndex":
        """About `most` rows, from all of the issues. Here too, all series draw the same."""
        return self[uniform_hash(self.issued * 2**24 + self.target) * len(self) < most]

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Ints | Flags) -> "ForecastIndex":
        return ForecastIndex(self.issued[rows], self.target[rows])

    def hours_ahead(self, timeline: Timeline) -> np.ndarray:
        """From the issue to the interval's end."""
        return (timeline.time(self.target + 1) - self.issued) / HOUR_SECONDS
