"""Home Assistant's WebSocket API."""

import json
import logging
import math
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.site.live import HomeAssistant
from energy_pipeline.site.live_values import EntityValue
from energy_pipeline.site.secrets import revealed

Period = Literal["5minute", "hour", "month"]
# By Home Assistant's class of units: the one that is asked for, and our name for it.
UNITS = {
    "energy": ("kWh", "kWh"),
    "power": ("kW", "kW"),
    "temperature": ("°C", "degC"),
    "speed": ("m/s", "m/s"),
    "pressure": ("hPa", "hPa"),
}
SPREAD_SHARE = 0.2  # of a row's value, from which it counts as an estimate
MAX_MESSAGE_BYTES = 100_000_000
REMEDY = "Check that Home Assistant runs, and its url and token in site.yaml."
QUIET = logging.Logger("websockets", logging.CRITICAL)  # its debug lines hold the token


class Statistic(NamedTuple):
    """What Home Assistant says of an entity's statistics."""

    has_sum: bool
    unit: str


class Row(NamedTuple):
    starts_at: int
    ends_at: int
    value: float  # the rise of a sum, or else the mean
    # from zero: the rise is all of the sum. spread: much of it is a share of a later row's, or is missing.
    # partial: an entity of those that are added up had no row yet in the time that was asked for.
    note: Literal["", "from zero", "spread", "partial"] = ""
    is_rise: bool = False


class Client:
    """Each method raises ServiceError if it gets no usable answer."""

    def __init__(self, settings: HomeAssistant) -> None:
        self.settings, self._timeout = settings, settings.timeout.total_seconds()
        self._stack, self._last_id = ExitStack(), 0

    def __enter__(self) -> Self:
        url = f"ws{self.settings.url.removeprefix('http')}/api/websocket"
        with ExitStack() as on_failure:
            try:
                token = revealed(self.settings.token)
                options: Any = {"open_timeout": self._timeout, "close_timeout": 1, "logger": QUIET}
                self._socket = on_failure.enter_context(
                    connect(url, proxy=None, max_size=MAX_MESSAGE_BYTES, **options)
                )
            except InputError as error:
                raise ServiceError(str(error)) from None
            except (OSError, WebSocketException, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or error
                raise ServiceError(f"it cannot be reached ({cause})") from None
            self._exchange(None)
            if self._exchange({"type": "auth", "access_token": token}).get("type") != "auth_ok":
                raise ServiceError("it refused the token")
            self._stack = on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def ask(self, command: str, **fields: Any) -> Any:
        self._last_id += 1
        reply = self._exchange({"id": self._last_id, "type": command, **fields})
        if not reply.get("success"):
            error = reply.get("error")
            cause = error.get("message") if isinstance(error, dict) else error
            raise ServiceError(f"it refused {command} ({str(cause)[:200]})")
        return reply.get("result")

    def statistics(self) -> dict[str, Statistic]:
        try:
            return {
                each["statistic_id"]: Statistic(bool(each.get("has_sum")), _unit(each))
                for each in self.ask("recorder/list_statistic_ids")
            }
        except (KeyError, TypeError, AttributeError):
            raise ServiceError("its list of statistics is not understood") from None

    def rows(self, entities: Sequence[str], period: Period, start: float, end: float) -> dict[str, list[Row]]:
        """Those that start in that time, in order. An entity without any has an empty list."""
        result = self.ask(
            "recorder/statistics_during_period",
            start_time=datetime.fromtimestamp(start, UTC).isoformat(),
            end_time=datetime.fromtimestamp(end, UTC).isoformat(),
            statistic_ids=list(entities),
            period=period,
            types=["change", "mean", "sum"],
            units={name: unit for name, (unit, _) in UNITS.items()},
        )
        try:
            return {entity: sorted(filter(None, map(_row, result.get(entity, ())))) for entity in entities}
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            raise ServiceError("its statistics are not understood") from None

    def rows_of(
        self, values: Sequence[EntityValue], period: Period, start: float, end: float
    ) -> dict[str, list[Row]]:
        """As `rows`, by the values' selectors."""
        found = self.rows(sorted({name for value in values for name in value.entities}), period, start, end)
        return {value.selector: _added_up(value, found, period) for value in values}

    def _exchange(self, message: dict[str, Any] | None) -> dict[str, Any]:
        try:
            if message:
                self._socket.send(json.dumps(message))
            reply = json.loads(self._socket.recv(self._timeout))
        except TimeoutError:
            raise ServiceError(f"it did not answer within {self._timeout:g} seconds") from None
        except (OSError, WebSocketException):
            raise ServiceError("it closed the connection") from None
        except ValueError:
            reply = None
        if not isinstance(reply, dict):
            raise ServiceError("it does not answer as Home Assistant does")
        return reply


def _unit(listed: dict[str, Any]) -> str:
    """The one in which `rows` gives its values."""
    own = str(listed.get("statistics_unit_of_measurement") or listed.get("unit_of_measurement") or "")
    by_unit = "energy" if own.endswith("Wh") else "power" if own in ("W", "kW", "MW") else ""
    return UNITS.get(listed.get("unit_class") or by_unit, (own, own))[1]


def _row(given: dict[str, Any]) -> Row | None:
    value = given.get("mean") if given.get("change") is None else given["change"]
    if value is None or not math.isfinite(value) or given["end"] <= given["start"]:
        return None
    return Row(
        int(given["start"]) // 1000,
        int(given["end"]) // 1000,
        float(f"{value:.10g}"),
        "from zero" if value == given.get("sum") else "",
        given.get("change") is not None,
    )


def _added_up(value: EntityValue, rows: dict[str, list[Row]], period: Period) -> list[Row]:
    """An entity without a row adds nothing, as an inverter at night, until its next row is shared out."""
    firsts = [rows[name][0] for name in value.entities if rows[name]]
    intervals = sorted({row[:2] for name in value.entities for row in rows[name]})
    # The very first rise counts from 0, as does the oldest of five minutes that was not purged.
    doubted = {"5minute": intervals, "hour": intervals[:1], "month": []}[period]
    intervals = sorted(
        set(intervals) - ({row[:2] for row in firsts if row.note and row.value} & set(doubted))
    )
    starts, (totals, spread) = [start for start, _ in intervals], np.zeros((2, len(intervals)))
    for name in value.entities:
        done = None
        for row in rows[name]:
            first, end = bisect_left(starts, done or row.starts_at), bisect_left(starts, row.ends_at)
            is_opening = not done and row.note and len(value.entities) > 1
            if end > first and not is_opening:
                share = row.value / (end - first) if row.is_rise else row.value
                totals[first:end] += -share if name in value.less else share
                spread[first:end] += abs(share) * (end - first > 1)
            done = row.ends_at
        if done:  # what it has missed since is not known yet
            spread[bisect_left(starts, done) :] += abs(rows[name][-1].value)
    whole_from = max((row.starts_at for row in firsts), default=0)
    return [
        Row(
            start,
            end,
            float(f"{total:.10g}"),
            "partial" if start < whole_from else "spread" if part > SPREAD_SHARE * abs(total) else "",
        )
        for (start, end), total, part in zip(intervals, totals, spread, strict=True)
    ]
