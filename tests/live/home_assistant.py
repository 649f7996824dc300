"""A stand-in for Home Assistant's WebSocket API. It works out statistics from five-minute sums or means."""

import json
import threading
import time
from datetime import datetime

import pandas as pd
from websockets.sync.server import serve

PERIODS = {"5minute": "5min", "hour": "h", "month": "MS"}


class HomeAssistantStandIn:
    token = "long-lived-s3cr3t"

    def __init__(self):
        self.sums, self.means = {}, {}  # by entity: kWh at the end of each five minutes, or mean kW, by start
        self.preferences, self.asked, self.hangs_after = None, [], None
        self.purged_before = pd.Timestamp.now("UTC") - pd.Timedelta(days=10)

    def __enter__(self):
        self._server = serve(self._talk, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.socket.getsockname()[1]}"
        threading.Thread(target=self._server.serve_forever).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()

    def _talk(self, socket):
        socket.send(json.dumps({"type": "auth_required"}))
        is_known = json.loads(socket.recv())["access_token"] == self.token
        socket.send(json.dumps({"type": "auth_ok" if is_known else "auth_invalid"}))
        for message in map(json.loads, socket if is_known else ()):
            self.asked.append(message)
            if self.hangs_after is None or len(self.asked) <= self.hangs_after:
                result = self._answer(message)
                outcome = {"error": {"message": "No prefs"}} if result is None else {"result": result}
                socket.send(json.dumps({"id": message["id"], "success": result is not None, **outcome}))

    def _answer(self, message):
        if message["type"] == "recorder/statistics_during_period":
            found = {
                name: self._rows(name, message)
                for name in message["statistic_ids"]
                if name in self.sums | self.means
            }
            return {name: rows for name, rows in found.items() if rows}
        listed = [(name, True, "Wh", "energy") for name in self.sums]
        listed += [(name, False, "W", "power") for name in self.means]
        keys = ("statistic_id", "has_sum", "statistics_unit_of_measurement", "unit_class")
        return {
            "recorder/list_statistic_ids": [dict(zip(keys, each, strict=True)) for each in listed],
            "energy/get_prefs": self.preferences,
            "get_config": {
                "time_zone": "Europe/Vienna",
                "latitude": 48.2,
                "longitude": 16.4,
                "country": "AT",
            },
        }[message["type"]]

    def _rows(self, name, message):
        is_sum, period = name in self.sums, PERIODS[message["period"]]
        factor = 1 if message.get("units", {}).get("energy" if is_sum else "power") in ("kWh", "kW") else 1000
        grouped = ((self.sums | self.means)[name] * factor).resample(period)
        values = (grouped.last() if is_sum else grouped.mean()).dropna()
        values = values[values.index >= self.purged_before] if period == "5min" else values
        changes = values.diff().fillna(values)
        first, last = (datetime.fromisoformat(message[key]) for key in ("start_time", "end_time"))
        starts = values.index[(values.index >= first) & (values.index < last)]
        ends = starts + pd.tseries.frequencies.to_offset(period)
        return [
            {"start": start.value // 10**6, "end": end.value // 10**6}
            | ({"sum": value, "change": change} if is_sum else {"mean": value})
            for start, end, value, change in zip(starts, ends, values[starts], changes[starts], strict=True)
            if period == "MS" or end.timestamp() <= time.time()
        ]
