"""Day-ahead prices from files, each with the time at which it was published."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.sources.files import read_source
from energy_pipeline.quality.resample import Steps, resampling_weights
from energy_pipeline.quality.rows import Rows, resolve
from energy_pipeline.site.settings import Site

MAX_LOOKBACK_DAYS = 21  # beyond the longest horizon
TIME = "datetime64[us]"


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
        """NaN where the files have no price."""
        return self._look_up(starts.to_numpy(TIME), np.ones(len(self.starts), bool))

    def expected(self, starts: pd.DatetimeIndex, moment: pd.Timestamp) -> tuple[np.ndarray, bool]:
        """The prices as known at `moment`, and whether any had to be guessed.

        An unpublished price is guessed as the latest published one at the same local time of day.
        """
        known = self.published <= moment.to_datetime64()
        prices = self._look_up(starts.to_numpy(TIME), known)
        guessed = bool(np.isnan(prices).any())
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


def read_spot(site: Site) -> SpotPrices:
    """Read the tariff's spot price files. Several prices within one of the site's steps are averaged."""
    spot = site.tariff.spot if site.tariff else None
    if spot is None:
        return SpotPrices()
    table = read_source(site, spot.source)
    start, end = (table[name].to_numpy(TIME).astype(np.int64) for name in ("starts_at", "ends_at"))
    if (start == end).any():
        raise InputError(
            f"{site.file}: a spot price holds for an interval. Set  marks: start  or  marks: end."
        )
    rows, steps = resolve(Rows.of(start, end, table.value.to_numpy(), end)).rows, Steps.of(site.grid)
    links = resampling_weights(rows, steps, reach=0)
    starts = pd.to_datetime(steps.start(links.steps), unit="us", utc=True)
    day_before = starts.tz_convert(site.timezone).tz_localize(None).normalize() - np.timedelta64(1, "D")
    published = (day_before + pd.Timedelta(minutes=spot.published)).tz_localize(
        site.timezone, ambiguous=np.zeros(len(starts), bool), nonexistent="shift_forward"
    )
    return SpotPrices(starts.to_numpy(TIME), published.to_numpy(TIME), links.mean(rows.value), site.timezone)
