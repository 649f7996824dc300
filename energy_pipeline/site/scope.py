"""Which issues one run covers."""

from dataclasses import dataclass, field

import pandas as pd

from energy_pipeline.durations import SECOND
from energy_pipeline.site.clock import Month, cron_times, latest_cron_time
from energy_pipeline.site.settings import Site


@dataclass(frozen=True)
class Scope:
    """Every issue of some `months` so far or, with `at`, each forecast's latest issue at that time."""

    site: Site
    months: tuple[Month, ...] = ()
    at: pd.Timestamp | None = None
    live: bool = False
    only: str | None = None  # one forecast's name, or None for all
    span: tuple[pd.Timestamp, pd.Timestamp] | None = None  # narrows the months to a first and a last issue
    now: pd.Timestamp = field(default_factory=lambda: pd.Timestamp.now("UTC"))

    @property
    def forecasts(self) -> list[str]:
        return [name for name in self.site.forecasts if self.only in (None, name)]

    @property
    def whole(self) -> bool:
        """Whether the months are covered in full, so that they may be recorded as finished."""
        return self.at is None and self.span is None

    def bounds(self, forecast: str, month: Month) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The issue times, both included, between which the run replaces that month's replayed rows."""
        zone = self.site.timezone
        if self.at is not None:
            issue = latest_cron_time(self.site.forecasts[forecast].issue, zone, self.at)
            return issue, issue
        first, last = month.start(zone), month.end(zone) - SECOND
        return (max(first, self.span[0]), min(last, self.span[1])) if self.span else (first, last)

    def issues(self, forecast: str) -> dict[Month, pd.DatetimeIndex]:
        """A forecast's UTC issue times by local month; nothing if the run leaves that forecast out."""
        cron, zone = self.site.forecasts[forecast].issue, self.site.timezone
        if forecast not in self.forecasts:
            return {}
        if self.at is not None:
            issue = latest_cron_time(cron, zone, self.at)
            return {Month.of(issue, zone): pd.DatetimeIndex([issue]).as_unit("us")}
        bounds = {month: self.bounds(forecast, month) for month in self.months}
        return {
            m: cron_times(cron, zone, first, min(last + SECOND, self.now))
            for m, (first, last) in bounds.items()
        }
