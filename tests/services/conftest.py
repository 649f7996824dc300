"""A local fake of Open-Meteo's documented API. Its values encode when they were predicted."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

UNITS = {
    "temperature": "°C",
    "relative": "%",
    "cloud": "%",
    "shortwave": "W/m²",
    "surface": "hPa",
    "wind_direction": "°",
}


class FakeOpenMeteo(HTTPServer):
    """Pressure is 500 plus a thousandth of the epoch hour at which it was predicted; in reanalysis, 500."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.now = pd.Timestamp.now("UTC")
        self.runs_from = pd.Timestamp("2024-01-01", tz="UTC")
        self.requests = []
        self.failures = []  # (status, body) for the next requests; a status of None hangs up

    def answer(self, path, query):
        stamps = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h", tz="UTC")
        names = query["hourly"].split(",")
        wind_unit = "m/s" if query.get("wind_speed_unit") == "ms" else "km/h"
        return {
            "utc_offset_seconds": 0,
            "hourly_units": {
                name: next((unit for start, unit in UNITS.items() if name.startswith(start)), wind_unit)
                for name in names
            },
            "hourly": {"time": list(stamps.strftime("%Y-%m-%dT%H:%M"))}
            | {name: self._values(path, name, stamps, wind_unit) for name in names},
        }

    def _values(self, path, name, stamps, wind_unit):
        back = re.search(r"_previous_day(\d)$", name)
        now, hours = self.now.timestamp() // 3600, stamps.as_unit("s").asi8 // 3600
        if name.startswith("surface"):
            predicted = (hours - 24 * int(back[1])).clip(max=now) if back else hours * 0 + now
            values = predicted * (path != "/v1/archive") / 1000 + 500
        elif name.startswith("wind_speed"):
            values = hours * 0 + (5 if wind_unit == "m/s" else 18)
        else:
            values = hours % 24
        kept = stamps >= self.runs_from
        return [float(value) if has or not back else None for value, has in zip(values, kept, strict=True)]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        self.server.requests.append({"path": address.path, **query})
        failures = self.server.failures
        status, body = failures.pop(0) if failures else (200, self.server.answer(address.path, query))
        if status is None:
            return
        self.send_response(status)
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with FakeOpenMeteo() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
