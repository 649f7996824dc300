"""Which issues one run covers."""

from dataclasses import dataclass, field

import pandas as pd

from energy_pipeline.site.clock import Month, latest_tick, ticks
from energy_pipeline.site.settings import Site


@dataclass(frozen=True)
class Scope:
    """Every issue of some `months` so far or, with `at`, each forecast's latest issue at that time."""

    site: Site
    months: tuple[Month, ...] = ()
    at: pd.Timestamp | None = None
    live: bool = False
    only: str | None = None  # one forecast's name, or None for all
    now: pd.Timestamp = field(default_factory=lambda: pd.Timestamp.now("UTC"))

    @property
    def forecasts(self) -> list[str]:
        return [name for name in self.site.forecasts if self.only in (None, name)]

    def issues(self, forecast: str) -> dict[Month, pd.DatetimeIndex]:
        """A forecast's UTC issue times by local month; nothing if the run leaves that forecast out."""
        cron, zone = self.site.forecasts[forecast].issue, self.site.timezone
        if forecast not in self.forecasts:
            return {}
        if self.at is not None:
            issue = latest_tick(cron, zone, self.at)
            return {Month.of(issue, zone): pd.DatetimeIndex([issue]).as_unit("us")}
        return {m: ticks(cron, zone, m.start(zone), min(m.end(zone), self.now)) for m in self.months}
