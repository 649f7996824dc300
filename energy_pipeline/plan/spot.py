"""Day-ahead prices, each with the time at which it was published."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from energy_pipeline.quality.resample import Steps, resampling_weights
from energy_pipeline.quality.rows import Rows, resolve
from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import SpotService
from energy_pipeline.warehouse.database import Connection

MAX_LOOKBACK_DAYS = 21  # beyond the longest horizon
TIME = "datetime64[us]"
STORED = """
    select epoch_us(starts_at), epoch_us(ends_at), if(file_id < 0, ? * value, value) as value,
        epoch_us(published_at)
    from raw_prices where left_out is null order by delivery, line, starts_at
"""


def _no_times() -> np.ndarray:
    return np.empty(0, TIME)


@dataclass(frozen=True)
class SpotPrices:
    """Per kWh, at the site's step. Times are UTC and `starts` ascends."""

    starts: np.ndarray = field(default_factory=_no_times)
    published: np.ndarray = field(default_factory=_no_times)
    prices: np.ndarray = field(default_factory=lambda: np.empty(0))
    zone: str = "UTC"

    def at(self, starts: pd.DatetimeIndex) -> np.ndarray:
        """NaN where there is no price."""
        return self._look_up(starts.to_numpy(TIME), np.ones(len(self.starts), bool))

    def expected(self, starts: pd.DatetimeIndex, moment: pd.Timestamp) -> tuple[np.ndarray, np.ndarray]:
        """The prices as known at `moment`, and which of them had to be guessed.

        An unpublished price is guessed as the latest published one at the same local time of day.
        """
        known = self.published <= moment.to_datetime64()
        prices = self._look_up(starts.to_numpy(TIME), known)
        guessed = np.isnan(prices)
        for days in range(1, MAX_LOOKBACK_DAYS + 1):
            if not known.any() or not (missing := np.isnan(prices)).any():
                break
            clock = starts[missing].tz_convert(self.zone).tz_localize(None) - np.timedelta64(days, "D")
            earlier = clock.tz_localize(self.zone, ambiguous=np.zeros(len(clock), bool), nonexistent="NaT")
            prices[missing] = self._look_up(earlier.to_numpy(TIME), known)
        return prices, guessed

    def _look_up(self, times: np.ndarray, known: np.ndarray) -> np.ndarray:
        if not len(self.starts):
            return np.full(len(times), np.nan)
        found = np.minimum(np.searchsorted(self.starts, times), len(self.starts) - 1)
        return np.where((self.starts[found] == times) & known[found], self.prices[found], np.nan)


def read_spot(db: Connection, site: Site) -> SpotPrices:
    """The stored prices. Several within one of the site's steps are averaged."""
    rate = (
        site.spot.exchange_rate if isinstance(site.spot, SpotService) else None
    )  # for a service's rows alone
    if site.spot is None or not len((stored := db.execute(STORED, [rate or 1.0]).fetchnumpy())["value"]):
        return SpotPrices()
    rows, steps = resolve(Rows.of(*map(np.asarray, stored.values()))).rows, Steps.of(site.grid)
    links = resampling_weights(rows, steps, reach=0)
    starts, published = steps.start(links.steps).astype(TIME), links.greatest(rows.known).astype(TIME)
    return SpotPrices(starts, published, links.mean(rows.value), site.timezone)
