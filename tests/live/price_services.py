"""One stand-in for Energy-Charts, ENTSO-E and Octopus Energy, from their descriptions."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import pandas as pd

MARKET = "Europe/Brussels"
NO_DATA = (
    '<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">'
    "<Reason><code>999</code><text>No matching data found for Data item</text></Reason>"
    "</Acknowledgement_MarketDocument>"
)


def time_series(prices, sequence=1, contract="A01"):
    """One day in curve A03, which leaves out a point that repeats the last."""
    step = prices.index[1] - prices.index[0]
    points = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, (price, is_new) in enumerate(zip(prices, prices.diff() != 0, strict=True), 1)
        if is_new
    )
    number = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><mRID>1</mRID><contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>"
        "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<{number}>{sequence}</{number}><curveType>A03</curveType><Period><timeInterval>"
        f"<start>{prices.index[0]:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{prices.index[-1] + step:%Y-%m-%dT%H:%MZ}</end>"
        f"</timeInterval><resolution>PT{step.seconds // 60}M</resolution>{points}</Period></TimeSeries>"
    )


def document(series):
    namespace = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    return f'<Publication_MarketDocument xmlns="{namespace}">{"".join(series)}</Publication_MarketDocument>'


class PriceStandIn(ThreadingHTTPServer):
    """`prices` are per MWh, by UTC start. `faults` are played before any answer: hang, drip, or a status."""

    token = "entsoe-s3cr3t"

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.closing = f"http://127.0.0.1:{self.server_port}", threading.Event()
        self.prices = self.other_auction = pd.Series([], pd.DatetimeIndex([], tz="UTC"), float)
        self.faults, self.asked, self.retry_after = [], [], None

    def energy_charts(self, query, headers):
        days = self.prices.index.tz_convert(MARKET).strftime("%Y-%m-%d")
        if (own := self.prices[(days >= query["start"]) & (days <= query["end"])]).empty:
            return 404, "{}"
        prices = own.astype(object).where(own.notna(), None).tolist()
        reply = {"unix_seconds": own.index.as_unit("s").asi8.tolist(), "price": prices, "unit": "EUR / MWh"}
        return 200, json.dumps(reply | {"license_info": "CC BY 4.0 from Bundesnetzagentur | SMARD.de"})

    def entsoe(self, query, headers):
        if self.token not in (headers.get("SECURITY_TOKEN"), query.get("securityToken")):
            return 401, "<html>Unauthorized</html>"
        first, last = (pd.Timestamp(query[key], tz="UTC") for key in ("periodStart", "periodEnd"))
        series = [
            time_series(day, sequence)
            for sequence, prices in ((2, self.other_auction), (1, self.prices))
            for _, day in prices.groupby(prices.index.tz_convert(MARKET).date)
            if day.index[-1] >= first and day.index[0] < last
        ][int(query["offset"]) :][:100]
        return 200, document(series) if series else NO_DATA

    def octopus(self, query, headers):
        first, last = (pd.Timestamp(query[key]) for key in ("period_from", "period_to"))
        own = self.prices[(self.prices.index >= first) & (self.prices.index < last)][::-1]
        page, size = int(query.get("page", 1)), int(query["page_size"])
        results = [
            {"value_exc_vat": 0, "value_inc_vat": price / 10, "valid_from": f"{start:%Y-%m-%dT%H:%M:%SZ}"}
            | {"valid_to": f"{start + pd.Timedelta(minutes=30):%Y-%m-%dT%H:%M:%SZ}"}
            for start, price in own[(page - 1) * size : page * size].items()
        ]
        following = f"{self.url}/?{urlencode(query | {'page': page + 1})}" if len(own) > page * size else None
        return 200, json.dumps({"count": len(own), "next": following, "results": results})


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        server.asked.append(self.path)
        fault = server.faults.pop(0) if server.faults else None
        if fault == "hang":
            server.closing.wait()
            return
        answer = {"/price": server.energy_charts, "/api": server.entsoe}.get(url.path, server.octopus)
        status, text = answer(dict(parse_qsl(url.query)), self.headers)
        self.send_response(fault if isinstance(fault, int) else status)
        if fault == 429 and server.retry_after:
            self.send_header("Retry-After", server.retry_after)
        self.end_headers()
        while fault == "drip" and not server.closing.wait(0.1):
            self.wfile.write(b" ")
        self.wfile.write((text[: len(text) // 2] if fault == "cut" else text).encode())

    def log_message(self, *_):
        pass
