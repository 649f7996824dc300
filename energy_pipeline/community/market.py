"""Each member's cost in a local market, and their loss to forecast errors (Kostmann and Härdle 2019)."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from energy_pipeline.community.auction import Clearing, OrderBook
from energy_pipeline.site.community import Limits, Market

# Supply scenarios: the ratio of generation to demand to which all plants are scaled. None means unscaled.
SUPPLIES = {"actual": None, "scarce": 0.5, "balanced": 1.0, "plentiful": 2.0}
FIGURES = (
    *("bought_kwh", "sold_kwh"),
    *("cost_no_market", "cost_true_values", "cost_forecasts", "cost_after_the_fact"),
)
BLOCK_CELLS = 50_000  # intervals times members that are auctioned at once, so as to stay in the cache


@dataclass(frozen=True)
class Energy:
    """kWh, with a row per interval and a column per member."""

    demand: np.ndarray
    generation: np.ndarray

    def positions(self, scale: float) -> np.ndarray:
        return self.demand - scale * self.generation


@dataclass(frozen=True)
class MarketPeriod:
    """The inputs of a simulation. Prices are per kWh, one for each interval in `starts`."""

    members: list[str]
    starts: pd.DatetimeIndex
    import_price: np.ndarray
    export_price: np.ndarray
    measured: Energy
    forecast: Energy

    def part(self, rows: np.ndarray) -> "MarketPeriod":
        """The period of only those intervals."""
        energies = (Energy(of.demand[rows], of.generation[rows]) for of in (self.measured, self.forecast))
        return MarketPeriod(
            self.members, self.starts[rows], self.import_price[rows], self.export_price[rows], *energies
        )

    def cost(self, positions: np.ndarray, market: Clearing | None = None) -> np.ndarray:
        """Each member's cost: trades at the clearing price, and the rest of `positions` at the tariff."""
        rest = positions - market.trades if market else positions
        with_utility = self.import_price @ rest.clip(min=0) + self.export_price @ rest.clip(max=0)
        return with_utility + (np.nan_to_num(market.price) @ market.trades if market else 0)


def limit_prices(period: MarketPeriod, market: Market) -> tuple[np.ndarray, np.ndarray]:
    """Bids and asks by interval and member: as configured, or else uniform between export and import price.

    Where export pays more than import costs, both sides keep to the utility's price, and nothing is traded.
    """
    draws = np.column_stack([_draws(market.seed, member, period.starts) for member in period.members])
    spread = (period.import_price - period.export_price).clip(min=0)[:, None]
    asks = period.export_price[:, None] + draws * spread
    bids = np.minimum(asks, period.import_price[:, None])
    for column, member in enumerate(period.members):
        own = market.limits.get(member, Limits())
        if own.bid is not None:
            bids[:, column] = own.bid
        if own.ask is not None:
            asks[:, column] = own.ask
    return bids, asks


def simulate(period: MarketPeriod, market: Market) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the costs by supply scenario and member, and each interval's auction at actual supply."""
    bids, asks = limit_prices(period, market)
    demand, generation = period.measured.demand.sum(), period.measured.generation.sum()
    scales = {
        supply: ratio * demand / generation if ratio and generation else 1.0
        for supply, ratio in SUPPLIES.items()
    }
    # With nothing to sell, as in a solar community's nights, everyone just pays the utility.
    has_supply = period.measured.generation.any(axis=1) | period.forecast.generation.any(axis=1)
    unshared = period.import_price[~has_supply] @ period.measured.demand[~has_supply]
    sums = {supply: np.outer([name.startswith("cost") for name in FIGURES], unshared) for supply in scales}
    price, traded = np.full(len(period.starts), np.nan), np.zeros(len(period.starts))
    auctioned, size = np.flatnonzero(has_supply), max(BLOCK_CELLS // len(period.members), 1)
    for rows in (auctioned[first : first + size] for first in range(0, len(auctioned), size)):
        part, book = period.part(rows), OrderBook(bids[rows], asks[rows])
        for supply, scale in scales.items():
            ahead = book.clear(part.forecast.positions(scale))
            sums[supply] += _figures(part, book, part.measured.positions(scale), ahead)
            if supply == "actual":
                price[rows], traded[rows] = ahead.price, ahead.trades.clip(min=0).sum(axis=1)
    costs = (
        pd.DataFrame({"supply": supply, "member": period.members, **dict(zip(FIGURES, figures, strict=True))})
        for supply, figures in sums.items()
    )
    table = pd.concat(costs, ignore_index=True).assign(intervals=len(period.starts))
    table["forecast_loss"] = table["cost_forecasts"] - table["cost_true_values"]
    return table, pd.DataFrame({"starts_at": period.starts, "price": price, "traded_kwh": traded})


def _figures(period: MarketPeriod, book: OrderBook, true: np.ndarray, ahead: Clearing) -> list[np.ndarray]:
    """Each of FIGURES, by member. `ahead` is the auction on forecasts."""
    bought = ahead.trades.clip(min=0)
    return [
        bought.sum(axis=0),
        (bought - ahead.trades).sum(axis=0),
        period.cost(true),
        period.cost(true, book.clear(true)),
        period.cost(true, ahead),
        period.cost(true, book.trade_at(ahead.price, true)),
    ]


def _draws(seed: int, member: str, starts: pd.DatetimeIndex) -> np.ndarray:
    """Uniform random numbers in [0, 1) that depend only on the seed, the member and the interval."""
    minutes = starts.as_unit("s").asi8 // 60
    name = int.from_bytes(hashlib.sha256(member.encode()).digest())
    stream = np.random.PCG64([seed, name]).advance(int(minutes[0]))
    return np.random.Generator(stream).random(minutes[-1] - minutes[0] + 1)[minutes - minutes[0]]
