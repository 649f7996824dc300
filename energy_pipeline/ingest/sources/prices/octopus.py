"""Octopus Energy's Agile tariff. Its prices are retail prices, with VAT."""

import json
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

import pandas as pd

from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.prices.market import Auction, Market, Price
from energy_pipeline.ingest.sources.prices.requests import Limits

PAGE, MAX_PAGES = 1500, 200
PRODUCT = "AGILE-24-10-01"


class Octopus(Market):
    title = "Octopus Energy"
    default_url = "https://api.octopus.energy"
    limits = Limits(seconds_apart=0.4, ban_seconds=60)
    auction = Auction("Europe/London", 16 * 60, timedelta(hours=1))
    credit = "Prices from Octopus Energy."

    def prices(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Price]:
        product = self.settings.product or PRODUCT
        tariff, found = f"E-1R-{product}-{self.settings.zone}", list[Price]()
        path = f"/v1/products/{product}/electricity-tariffs/{tariff}/standard-unit-rates/"
        query: Mapping[str, str] | str = {
            "period_from": f"{start:%Y-%m-%dT%H:%MZ}",
            "period_to": f"{end:%Y-%m-%dT%H:%MZ}",
            "page_size": str(PAGE),
        }
        for _ in range(MAX_PAGES):
            status, body = self.requester.get(path, query)
            if status != 200:
                raise ServiceError(f"it answered {status} for the tariff {tariff}")
            try:
                reply = json.loads(body)
                found += map(_price, reply["results"])
                query = urlsplit(reply.get("next") or "").query  # and never another host
            except (ValueError, KeyError, TypeError, AttributeError):
                raise ServiceError("its answer is not a list of half-hourly prices") from None
            if not query:
                break
        return sorted(found)


def _price(rate: dict[str, Any]) -> Price:
    start, end = (int(datetime.fromisoformat(rate[key]).timestamp()) for key in ("valid_from", "valid_to"))
    return Price(start, end, rate["value_inc_vat"] / 100).checked()
