"""ENTSO-E's Transparency Platform."""

import itertools
from collections.abc import Iterator
from datetime import datetime

import pandas as pd

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing.xml_tree import Element, parse_xml
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.prices.market import Market, Price
from energy_pipeline.ingest.sources.prices.requests import Limits
from energy_pipeline.site.price_services import EIC_CODES
from energy_pipeline.site.secrets import revealed

PAGE, MAX_PAGES = 100, 20  # series
RESOLUTIONS = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600}
QUARTER_HOURS_FROM = pd.Timestamp("2025-10-01", tz="Europe/Brussels").timestamp()


class Entsoe(Market):
    title = "ENTSO-E"
    default_url = "https://web-api.tp.entsoe.eu"
    limits = Limits(seconds_apart=0.4, ban_seconds=600)
    credit = "Prices from the ENTSO-E Transparency Platform."

    def prices(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Price]:
        found: list[Price] = []
        for page in range(MAX_PAGES):
            series = list(self._document(start, end, page * PAGE).all("timeseries"))
            try:
                found += (price for each in series if _is_day_ahead(each) for price in _prices(each))
            except (ValueError, KeyError, OverflowError):
                raise ServiceError("its answer is not a list of prices") from None
            if len(series) < PAGE:
                break
        return _of_coupled_auction(found)

    def _document(self, start: pd.Timestamp, end: pd.Timestamp, offset: int) -> Element:
        assert self.settings.token
        area = EIC_CODES.get(self.settings.zone, self.settings.zone)
        query = {
            "documentType": "A44",
            "in_Domain": area,
            "out_Domain": area,
            "periodStart": f"{start.floor('h'):%Y%m%d%H%M}",
            "periodEnd": f"{end.ceil('h'):%Y%m%d%H%M}",
            "contract_MarketAgreement.type": "A01",
            "offset": str(offset),
        }
        try:
            token = revealed(self.settings.token)
        except InputError as error:
            raise ServiceError(str(error)) from None
        path = "" if self.requester.url.endswith("/api") else "/api"
        status, body = self.requester.get(path, query, {"SECURITY_TOKEN": token})
        if status in (401, 403):
            raise ServiceError("it refused the token")
        try:
            [document] = parse_xml(self.title, body).children
        except InputError:
            raise ServiceError(f"it answered {status}, with no document that can be read") from None
        reason = document.text_of("text").replace(token, "…")
        is_refusal = status != 200 or document.tag != "publication_marketdocument"
        if is_refusal and "no matching data" not in reason.lower():
            raise ServiceError(f"it answered {status} ({reason[:200].rstrip('.') or document.tag})")
        return document


def _is_day_ahead(series: Element) -> bool:
    """Sequence 2 is another exchange's auction, and contract A07 is intraday."""
    sequence = series.text_of("classificationsequence_attributeinstancecomponent.position")
    return sequence in ("", "1") and series.text_of("contract_marketagreement.type") in ("", "A01")


def _prices(series: Element) -> Iterator[Price]:
    unit = series.text_of("currency_unit.name"), series.text_of("price_measure_unit.name")
    if unit != ("EUR", "MWH"):
        raise ServiceError(f'its prices are in "{"/".join(unit)[:20]}", and not in EUR/MWh')
    for period in series.all("period"):
        start, end = (int(datetime.fromisoformat(period.text_of(e)).timestamp()) for e in ("start", "end"))
        step, value = RESOLUTIONS[period.text_of("resolution")], None
        points = {int(p.text_of("position")): float(p.text_of("price.amount")) for p in period.all("point")}
        if end - start > 370 * DAY_SECONDS:
            raise ValueError
        for position, time in enumerate(range(start, end, step), 1):
            # Curve A03 leaves out a point that repeats the last, up to the period's end.
            value = points.get(position, value if series.text_of("curvetype") == "A03" else None)
            if value is not None:
                yield Price(time, time + step, value / 1000).checked()


def _of_coupled_auction(prices: list[Price]) -> list[Price]:
    """Where an hour has two resolutions, the one that the coupled auction had then."""
    kept = []
    for hour, own in itertools.groupby(sorted(prices), lambda price: price.starts_at // 3600):
        by_interval = {price[:2]: price for price in own}
        lengths = {end - start for start, end in by_interval}
        length = min(lengths) if hour * 3600 >= QUARTER_HOURS_FROM else max(lengths)
        kept += [price for price in by_interval.values() if price.ends_at - price.starts_at == length]
    return kept
