"""What a price service is, and when its market publishes."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import timedelta
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY, DAY_SECONDS
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.prices.requests import Limits, Requester
from energy_pipeline.site.tariff import SpotService


class Price(NamedTuple):
    starts_at: int  # epoch seconds
    ends_at: int
    value: float  # per kWh

    def checked(self) -> "Price":
        if not (0 < self.ends_at - self.starts_at <= DAY_SECONDS and math.isfinite(self.value)):
            raise ServiceError("its answer has a price that cannot be used")
        return self


@dataclass(frozen=True)
class Auction:
    """A day's prices come out together, at a local time on the day before."""

    zone: str
    minute: int  # of that day
    opens_early: timedelta = timedelta()  # how long before midnight its day begins

    def published(self, starts: pd.DatetimeIndex) -> pd.DatetimeIndex:
        days = (starts + self.opens_early).tz_convert(self.zone).tz_localize(None).normalize()
        return self._utc(days - DAY + pd.Timedelta(minutes=self.minute))

    def end_of_day(self, moment: pd.Timestamp, later: int = 0) -> pd.Timestamp:
        """Of the moment's local day, or of one so many days later."""
        day = pd.DatetimeIndex([moment]).tz_convert(self.zone).tz_localize(None).normalize()
        return self._utc(day + (later + 1) * DAY)[0] - self.opens_early

    def _utc(self, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
        ambiguous = np.zeros(len(local), bool)
        return local.tz_localize(self.zone, ambiguous=ambiguous, nonexistent="shift_forward").tz_convert(
            "UTC"
        )


COUPLED_MARKET = Auction("Europe/Brussels", 13 * 60)


class Market(ABC):
    """One service's prices for one zone. A new service is one such class, and a line in `MARKETS`."""

    title: ClassVar[str]
    default_url: ClassVar[str]
    limits: ClassVar[Limits]
    auction: ClassVar[Auction] = COUPLED_MARKET
    credit: str

    def __init__(self, settings: SpotService, requester: Requester) -> None:
        self.settings, self.requester = settings, requester

    @abstractmethod
    def prices(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Price]:
        """Those that are published, for up to a year. It may give more. Raises ServiceError."""

    @classmethod
    def is_private(cls, zone: str) -> bool:
        """Whether its licence forbids passing the prices on."""
        return False
