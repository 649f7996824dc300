"""Energy-Charts, of Fraunhofer ISE."""

import json

import numpy as np
import pandas as pd

from energy_pipeline.durations import HOUR
from energy_pipeline.ingest.parsing.steps import row_lengths
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.prices.market import Market, Price
from energy_pipeline.ingest.sources.prices.requests import Limits

OPEN_ZONES = {
    *("AT", "BE", "CH", "CZ", "DE-LU", "DE-AT-LU", "DK1", "DK2"),
    *("FR", "HU", "IT-North", "NL", "NO2", "PL", "SE4", "SI"),
}
SHORTEST, LONGEST = 900, 3600


class EnergyCharts(Market):
    title = "Energy-Charts"
    default_url = "https://api.energy-charts.info"
    limits = Limits(seconds_apart=61, ban_seconds=60)
    credit = "Prices from Energy-Charts.info (Fraunhofer ISE)."

    @classmethod
    def is_private(cls, zone: str) -> bool:
        return zone not in OPEN_ZONES

    def prices(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Price]:
        # It takes the zone's own days, which begin up to an hour before or after the market's.
        first, last = (time.tz_convert(self.auction.zone) for time in (start - HOUR, end + HOUR / 2))
        query = {"bzn": self.settings.zone, "start": f"{first:%Y-%m-%d}", "end": f"{last:%Y-%m-%d}"}
        status, body = self.requester.get("/price", query)
        if status == 404:  # nothing is published for these days
            return []
        if status != 200:
            raise ServiceError(f'it answered {status} for the zone "{self.settings.zone}"')
        try:
            reply = json.loads(body)
            times, values = np.array(reply["unix_seconds"], int), np.array(reply["price"], float)
            unit, licence = str(reply.get("unit", "")).replace(" ", ""), str(reply.get("license_info") or "")
            if times.shape != values.shape or times.ndim != 1 or (np.diff(times) <= 0).any():
                raise ValueError
        except (ValueError, KeyError, TypeError, OverflowError):
            raise ServiceError("its answer is not a list of prices") from None
        if unit not in ("EUR/MWh", "NoUnit", ""):
            raise ServiceError(f'its prices are in "{unit[:20]}", and not in EUR/MWh')
        self.credit = f"{EnergyCharts.credit} {licence[:400]}".strip()
        lengths = (
            row_lengths(times, ends=False).clip(max=LONGEST) if len(times) > 1 else [SHORTEST] * len(times)
        )
        return [
            Price(int(time), int(time + length), value / 1000).checked()
            for time, length, value in zip(times, lengths, values.tolist(), strict=True)
            if not np.isnan(value)
        ]
