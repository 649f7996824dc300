"""The price of each interval, from a tariff's lines and its spot prices."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.plan.spot import SpotPrices, read_spot
from energy_pipeline.site.holidays import holidays_in
from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import TariffLine
from energy_pipeline.site.times_of_day import HOLIDAY
from energy_pipeline.warehouse.database import Connection

DECIMALS = 10  # so that str() of a price gives its decimal, with no binary noise


@dataclass(frozen=True)
class Prices:
    """Per kWh, one for each interval. `community` is None where the tariff names no such price."""

    import_: np.ndarray
    export: np.ndarray
    community: np.ndarray | None = None

    @property
    def shared(self) -> np.ndarray:
        """What members pay each other: the community price, or else halfway between import and export."""
        return (self.import_ + self.export) / 2 if self.community is None else self.community

    def grid_prices(self, which: slice | np.ndarray) -> "Prices":
        """The import and export prices of the selected intervals."""
        return Prices(self.import_[which], self.export[which])

    def describe_gap(self, starts: pd.DatetimeIndex, zone: str) -> str | None:
        """A message that names the first interval without a price, or None if all have one."""
        for name, values in vars(self).items():
            if values is not None and np.isnan(values).any():
                first = starts[np.isnan(values)][0].tz_convert(zone)
                return (
                    f"the tariff has no {name.rstrip('_')} price for {first:%Y-%m-%d %H:%M}. "
                    "End its list with a line that has only a price."
                )
        return None


@dataclass(frozen=True)
class PriceList:
    """A site's tariff with its spot prices, which are read once."""

    site: Site
    spot: SpotPrices

    @classmethod
    def of(cls, db: Connection, site: Site) -> Self:
        return cls(site, read_spot(db, site))

    def since(self, start: pd.Timestamp) -> Self:
        """Without the spot prices before that time."""
        spot = self.spot
        kept = spot.starts >= start.to_datetime64()
        return type(self)(
            self.site, SpotPrices(spot.starts[kept], spot.published[kept], spot.prices[kept], spot.zone)
        )

    def final(self, starts: pd.DatetimeIndex) -> Prices:
        """The prices that are billed: from all stored spot prices, whenever they were published."""
        return tariff_prices(self.site, starts, self.spot.at(starts))

    def expected(self, starts: pd.DatetimeIndex, moment: pd.Timestamp) -> tuple[Prices, np.ndarray]:
        """The prices as known at `moment`, and which spot prices had to be guessed."""
        spot, guessed = self.spot.expected(starts, moment)
        return tariff_prices(self.site, starts, spot).grid_prices(slice(None)), guessed


def tariff_prices(site: Site, starts: pd.DatetimeIndex, spot: np.ndarray) -> Prices:
    """Prices for the intervals at `starts`, given their `spot` prices per kWh.

    A price is NaN where no tariff line matches, and zero without a tariff. One that changes within an
    interval is averaged.
    """
    tariff = site.tariff
    if tariff is None:
        return Prices(np.zeros(len(starts)), np.zeros(len(starts)))
    grid = line_prices(site, [tariff.import_, tariff.export], starts, spot)
    community = line_prices(site, [site.buy_lines], starts, spot)[0] if site.buy_lines else None
    return Prices(grid[0], grid[1], community)


def line_prices(
    site: Site, lists: list[tuple[TariffLine, ...]], starts: pd.DatetimeIndex, spot: np.ndarray
) -> list[np.ndarray]:
    """As `tariff_prices`, for each of some lists of lines."""
    step = site.grid.seconds // 60
    piece = math.gcd(
        step, *(edge for lines in lists for line in lines for span in line.hours for edge in span)
    )
    local = starts.tz_convert(site.timezone).tz_localize(None).to_numpy().astype("datetime64[m]")
    minutes = local[:, None] + np.arange(0, step, piece).astype("timedelta64[m]")
    found = (_first_match(lines, minutes, spot[:, None], site.country) for lines in lists)
    return [prices.mean(axis=1).round(DECIMALS) for prices in found]


def _first_match(
    lines: tuple[TariffLine, ...], times: np.ndarray, spot: np.ndarray, country: str | None
) -> np.ndarray:
    """The first matching line's price at each local time. A spot line is skipped where `spot` is NaN."""
    day = times.astype("datetime64[D]")
    minute = (times - day).astype(int)
    weekday = (day.astype(int) + 3) % 7  # 1 January 1970 was a Thursday
    month = day.astype("datetime64[M]").astype(int) % 12 + 1
    prices = np.full(times.shape, np.nan)
    for line in lines:
        on_day = np.isin(weekday, line.days)
        if HOLIDAY in line.days:
            on_day |= _is_holiday(day, country)
        holds = on_day & np.isin(month, line.months)
        holds &= (day >= np.datetime64(line.first_day)) & (day <= np.datetime64(line.last_day))
        holds &= np.any([(minute >= first) & (minute < last) for first, last in line.hours], axis=0)
        price = line.price if line.spot is None else line.price + line.spot * spot
        prices = np.where(holds & np.isnan(prices), price, prices)
    return prices


def _is_holiday(days: np.ndarray, country: str | None) -> np.ndarray:
    years = np.unique(days.astype("datetime64[Y]")).astype(int) + 1970
    holidays = [day for year in years for day in holidays_in(country, int(year))]
    return np.isin(days, np.array(holidays, dtype="datetime64[D]"))
