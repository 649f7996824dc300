"""The `forecasts` section: when each is issued, how far it reaches and when its models are fitted."""

from datetime import timedelta
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from energy_pipeline.site.base import Cron, Duration, Settings, parse_duration
from energy_pipeline.site.clock import Month, midnight
from energy_pipeline.stable_ids import stable_id

STANDARD_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
PERCENTILES = tuple(round(i / 100, 2) for i in range(1, 100))
LONGEST_HORIZON = timedelta(days=16)


@stable_id("Forecast")
class ForecastSettings(Settings):
    issue: Cron
    horizon: timedelta | Literal["tomorrow"]
    retrain: Annotated[Duration, Field(ge=timedelta(hours=1))] | None = None
    quantiles: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = STANDARD_LEVELS

    @field_validator("horizon", mode="before")
    @classmethod
    def _read_horizon(cls, given: Any) -> Any:
        if given == "tomorrow":
            return given
        if not timedelta() < (horizon := parse_duration(given)) <= LONGEST_HORIZON:
            raise ValueError(f"a horizon is tomorrow, or a duration of up to {LONGEST_HORIZON.days}d.")
        return horizon

    @field_validator("quantiles", mode="before")
    @classmethod
    def _read_percentiles(cls, given: Any) -> Any:
        return STANDARD_LEVELS + PERCENTILES if given == "percentiles" else given

    @property
    def is_nowcast(self) -> bool:
        return isinstance(self.horizon, timedelta) and self.horizon <= timedelta(hours=1)

    def ends(self, issues: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
        """When each issue's horizon ends."""
        if isinstance(self.horizon, timedelta):
            return issues + self.horizon
        which, days = pd.factorize(issues.tz_convert(zone).date)
        return pd.DatetimeIndex([midnight(day + timedelta(days=2), zone) for day in days], tz="UTC")[which]

    def cutoff_of(self, issues: np.ndarray, month: Month, zone: str) -> np.ndarray:
        """The cutoff whose models serve each of a month's issues. Both are in epoch seconds."""
        cutoffs = self.cutoffs(month, zone).as_unit("s").asi8
        return cutoffs[np.searchsorted(cutoffs, issues, side="right") - 1]

    def cutoffs(self, month: Month, zone: str) -> pd.DatetimeIndex:
        """When models are fitted: at the month's start, and at each multiple of `retrain` after it."""
        start, end = month.start(zone), month.end(zone)
        if self.retrain is None:
            return pd.DatetimeIndex([start])
        if self.retrain % timedelta(days=1):
            return pd.date_range(start, end, freq=self.retrain, inclusive="left")
        days = pd.date_range(month.first_day, (month + 1).first_day, freq=self.retrain, inclusive="left")
        return pd.DatetimeIndex([midnight(day, zone) for day in days.date])


@stable_id("ForecastWithCutoff")
class ForecastWithCutoff(ForecastSettings):
    """Its models are also fitted at one given time. For the Python API: site.yaml cannot ask for it."""

    cutoff: int  # epoch seconds

    def cutoffs(self, month: Month, zone: str) -> pd.DatetimeIndex:
        usual, extra = super().cutoffs(month, zone), pd.to_datetime([self.cutoff], unit="s", utc=True)
        return usual.union(extra) if Month.of(extra[0], zone) == month else usual
