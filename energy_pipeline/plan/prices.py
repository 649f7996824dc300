"""The price of each interval, from a tariff's lines and its spot prices."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.plan.spot import SpotPrices, read_spot
from energy_pipeline.site.settings import Site

DECIMALS = 10  # so that str() of a price gives its decimal, with no binary noise


@dataclass(frozen=True)
class Prices:
    """Per kWh, one for each interval. `community` is None where the tariff names no such price."""

    import_: np.ndarray
    export: np.ndarray
    community: np.ndarray | None = None

    def paid(self, which: slice | np.ndarray) -> "Prices":
        """The connection's two prices, for some of the intervals."""
        return Prices(self.import_[which], self.export[which])

    def gap(self, starts: pd.DatetimeIndex, zone: str) -> str | None:
        """A sentence on the first interval that has no price, if there is one."""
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
    def of(cls, site: Site) -> Self:
        return cls(site, read_spot(site))

    def final(self, starts: pd.DatetimeIndex) -> Prices:
        return tariff_prices(self.site, starts, self.spot.at(starts))

    def expected(self, starts: pd.DatetimeIndex, moment: pd.Timestamp) -> tuple[Prices, bool]:
        """The prices as known at `moment`, and whether any spot price had to be guessed."""
        spot, guessed = self.spot.expected(starts, moment)
        return tariff_prices(self.site, starts, spot).paid(slice(None)), guessed
