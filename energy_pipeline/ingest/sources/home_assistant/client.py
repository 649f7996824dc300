"""Home Assistant's WebSocket API."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, Self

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
    is_from_zero: bool = False  # the rise is all of the sum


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
        value == given.get("sum"),
    )


def _added_up(value: EntityValue, rows: dict[str, list[Row]], period: Period) -> list[Row]:
    """An entity without a row adds nothing, as an inverter at night. Its next row has what it missed."""
    sums: dict[tuple[int, int], float] = defaultdict(float)
    for name in value.entities:
        for position, row in enumerate(rows[name]):
            is_opening = row.is_from_zero and not position and len(value.entities) > 1
            sums[row[:2]] += 0 if is_opening else -row.value if name in value.less else row.value
    if period == "5minute":  # the oldest that was not purged counts from 0 too
        for first in (rows[name][0] for name in value.entities if rows[name]):
            if first.is_from_zero and first.value:
                sums.pop(first[:2], None)
    return [Row(*times, float(f"{total:.10g}")) for times, total in sorted(sums.items())]
