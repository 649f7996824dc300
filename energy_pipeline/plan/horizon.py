"""The intervals that a plan looks at. Here and in the devices, a time is in epoch seconds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS


@dataclass(frozen=True)
class Horizon:
    """The plan's span, and after it the hours of one more day, which give stored energy its value."""

    edges: np.ndarray
    count: int  # of the intervals in the span. The first may have begun, and so be shorter
    outside: np.ndarray  # °C by interval

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def hours(self) -> np.ndarray:
        return np.diff(self.edges) / HOUR_SECONDS

    @cached_property
    def in_span(self) -> np.ndarray:
        return np.arange(len(self)) < self.count

    @cached_property
    def intervals(self) -> list[tuple[int, int, float]]:
        """The start, the end and the temperature outside."""
        edges = self.edges.tolist()
        return list(zip(edges, edges[1:], self.outside.tolist(), strict=False))

    def share_within(self, start: np.ndarray | float, end: np.ndarray | float) -> np.ndarray:
        """The share of each interval that lies between two times."""
        seconds = np.minimum(self.edges[1:], end) - np.maximum(self.edges[:-1], start)
        return np.maximum(seconds, 0) / np.diff(self.edges)


def left_over_price(edges: np.ndarray, buy: np.ndarray, sell: np.ndarray, need_kw: np.ndarray) -> float:
    """Of a kWh in store as the time ends: its last day's lowest price, for export if that day needs none."""
    last_day = edges[1:] > edges[-1] - DAY_SECONDS
    price = buy if (need_kw[last_day] > 0).any() else np.minimum(buy, sell)
    return max(float(price[last_day].min()), 0)


def seconds_of(times: pd.DatetimeIndex | pd.Series) -> np.ndarray:
    return pd.DatetimeIndex(times).as_unit("s").asi8


def times_of(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]").astype("datetime64[us]"), tz="UTC")
