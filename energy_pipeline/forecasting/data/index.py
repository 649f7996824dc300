"""The forecast index: which intervals are forecast, and at which issue times."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.forecasting.data.arrays import Flags, Ints, uniform_hash
from energy_pipeline.forecasting.data.timeline import Timeline, seconds, timestamps
from energy_pipeline.site.clock import cron_times
from energy_pipeline.site.forecasts import ForecastSettings

_ticks = lru_cache(maxsize=4)(cron_times)  # most of a site's series hindcast the same period
MONITORED_ROWS_A_DAY = 600  # each run repeats them from the cutoff on
ANY_WEEK = pd.Timestamp("2024-01-01", tz="UTC"), pd.Timestamp("2024-01-08", tz="UTC")


@dataclass(frozen=True)
class ForecastIndex:
    """One row per issue and target interval, sorted by both."""

    issued: Ints  # epoch seconds
    target: Ints  # on the timeline
    monitored_issues: float = 1.0  # the share of the issues whose errors adjust the width of later ones

    @classmethod
    def at(cls, issues: pd.DatetimeIndex, forecast: ForecastSettings, zone: str, timeline: Timeline) -> Self:
        """Every interval within the forecast's horizon of each of the `issues`."""
        first = timeline.index(seconds(issues))
        counts = timeline.index(seconds(forecast.ends(issues, zone))) - first
        lead = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        share = _monitored_issues(forecast, timeline.step)
        return cls(np.repeat(seconds(issues), counts), np.repeat(first, counts) + lead, share)

    @classmethod
    def hindcast(
        cls, forecast: ForecastSettings, zone: str, timeline: Timeline, measured: Flags, max_rows: int
    ) -> Self:
        """Past issues to train on: at the forecast's times of day, but on every day with readings.

        `measured` flags the intervals that have a reading. Beyond about `max_rows` rows, whole issues are
        sampled. The sample is by a hash of the issue time, so that series share their issues.
        """
        first, last = timestamps(timeline.time(np.flatnonzero(measured)[[0, -1]]))
        minute, hour, *_ = forecast.issue.split()
        issues = _ticks(f"{minute} {hour} * * *", zone, first + pd.Timedelta(hours=12), last)
        days = np.unique(timeline.time(np.flatnonzero(measured)) // DAY_SECONDS)
        issues = issues[np.isin(seconds(issues) // DAY_SECONDS, days)]
        rows = (seconds(forecast.ends(issues, zone)) - seconds(issues)).sum() / timeline.step
        return cls.at(issues[uniform_hash(seconds(issues)) * rows < max_rows], forecast, zone, timeline)

    def thinned(self, max_rows: int) -> "ForecastIndex":
        """A sample of about `max_rows` rows from all issues. It is by hash, so series share their rows."""
        return self[uniform_hash(self.issued * 2**24 + self.target) * len(self) < max_rows]

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Ints | Flags) -> "ForecastIndex":
        return ForecastIndex(self.issued[rows], self.target[rows], self.monitored_issues)

    def hours_ahead(self, timeline: Timeline) -> np.ndarray:
        """From the issue to the interval's end."""
        return (timeline.time(self.target + 1) - self.issued) / HOUR_SECONDS


def _monitored_issues(forecast: ForecastSettings, step: int) -> float:
    """It follows from the settings alone, so that a live run and a replay agree."""
    issues = _week_of(forecast.issue)
    rows_a_day = (seconds(forecast.ends(issues, "UTC")) - seconds(issues)).sum() / step / 7
    return min(1.0, MONITORED_ROWS_A_DAY / max(rows_a_day, 1))


@lru_cache
def _week_of(cron: str) -> pd.DatetimeIndex:
    minute, hour, *_, weekday = cron.split()
    return cron_times(f"{minute} {hour} * * {weekday}", "UTC", *ANY_WEEK)
