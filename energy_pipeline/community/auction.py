"""A closed uniform-price double auction (Kostmann and Härdle 2019, 2.5), vectorised over intervals.

Arrays have a row per interval and a column per member. A position is a member's net energy in kWh:
positive to buy, negative to sell.
"""

from dataclasses import dataclass

import numpy as np

TOLERANCE_KWH = 1e-9  # a smaller volume is rounding error, and must not set a price


@dataclass(frozen=True)
class Clearing:
    price: np.ndarray  # per interval; NaN where nothing is traded
    trades: np.ndarray  # kWh by interval and member: bought is positive, sold negative


class _BookSide:
    """One side of the order book. Orders are served in ascending `rank`: the ask, or the negated bid."""

    def __init__(self, rank: np.ndarray) -> None:
        self.rank = rank
        # Positions in the flattened array, which are several times quicker to take than those along an axis.
        self.order = np.argsort(rank, axis=1) + np.arange(len(rank))[:, None] * rank.shape[1]
        self.ranked = rank.take(self.order)

    def running_total(self, kwh: np.ndarray) -> np.ndarray:
        return kwh.take(self.order).cumsum(axis=1)

    def marginal(self, running_total: np.ndarray, volume: np.ndarray) -> np.ndarray:
        """Per interval, the rank of the last order needed to fill `volume`."""
        last = (running_total >= volume[:, None] - TOLERANCE_KWH).argmax(axis=1)
        return self.ranked[np.arange(len(last)), last]

    def fill(self, kwh: np.ndarray, volume: np.ndarray) -> np.ndarray:
        """The kWh served per member when `volume` is filled in rank order. Tied orders share pro rata."""
        marginal = self.marginal(self.running_total(kwh), volume)[:, None]
        whole, tied = kwh * (self.rank < marginal), kwh * (self.rank == marginal)
        rest, wanted = volume - whole.sum(axis=1), tied.sum(axis=1)
        share = np.divide(rest, wanted, out=np.zeros(len(rest)), where=wanted > 0).clip(0, 1)
        return whole + tied * share[:, None]


class OrderBook:
    """Each member's limit prices, sorted once for any number of positions."""

    def __init__(self, bids: np.ndarray, asks: np.ndarray) -> None:
        self._bids, self._asks = bids, asks
        self._buyers, self._sellers = _BookSide(-bids), _BookSide(asks)
        rows = zip(self._sellers.ranked, -self._buyers.ranked, strict=True)
        self._asks_within_bid = np.array([np.searchsorted(asked, bid, side="right") for asked, bid in rows])

    def clear(self, positions: np.ndarray) -> Clearing:
        """Match while a bid is at or above an ask, at the price of the last bid matched."""
        demand = self._buyers.running_total(positions.clip(min=0))
        supply = np.pad(self._sellers.running_total((-positions).clip(min=0)), ((0, 0), (1, 0)))
        volume = np.minimum(demand, np.take_along_axis(supply, self._asks_within_bid, axis=1)).max(axis=1)
        price = np.where(volume > TOLERANCE_KWH, -self._buyers.marginal(demand, volume), np.nan)
        return self.trade_at(price, positions)

    def trade_at(self, price: np.ndarray, positions: np.ndarray) -> Clearing:
        """Match as much as the limits allow at a price that is already set."""
        wanted = positions.clip(min=0) * (self._bids >= price[:, None])
        offered = (-positions).clip(min=0) * (self._asks <= price[:, None])
        volume = np.minimum(wanted.sum(axis=1), offered.sum(axis=1))
        return Clearing(price, self._buyers.fill(wanted, volume) - self._sellers.fill(offered, volume))
