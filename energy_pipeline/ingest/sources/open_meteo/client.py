"""Requests to Open-Meteo, one at a time, with timeouts and retries."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import httpx
import pandas as pd
import tenacity

from energy_pipeline.durations import MINUTE_SECONDS
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.open_meteo.replies import hourly_table
from energy_pipeline.site.services import OpenMeteo

log = logging.getLogger(__name__)

Api = Literal["forecast", "previous-runs", "archive"]
KEY_VARIABLE = "OPEN_METEO_API_KEY"
ATTEMPTS = 4


class TransientError(ServiceError):
    """A failure that is worth retrying. `seconds` is how long to wait, if the reply implies it."""

    def __init__(self, message: str, seconds: float | None = None) -> None:
        super().__init__(message)
        self.seconds = seconds


def api_url(api: Api, base: str | None, *, paid: bool) -> str:
    """An API's URL. The public service has a host for each API; a self-hosted one has all at `base`."""
    host = "api" if api == "forecast" else f"{api}-api"
    base = base or f"https://{'customer-' if paid else ''}{host}.open-meteo.com"
    return f"{base}/v1/{'archive' if api == 'archive' else 'forecast'}"


@dataclass(frozen=True)
class Client:
    settings: OpenMeteo
    latitude: float
    longitude: float
    key: str = field(default_factory=lambda: os.environ.get(KEY_VARIABLE, "").strip(), repr=False)
    sleep: Callable[[float], None] = time.sleep

    def hourly(
        self, api: Api, variables: Sequence[str], start: pd.Timestamp, end: pd.Timestamp
    ) -> pd.DataFrame:
        """A column per variable, in standard units, by UTC timestamp from `start` through `end`."""
        query = {
            "latitude": str(self.latitude),
            "longitude": str(self.longitude),
            "hourly": ",".join(variables),
            "start_date": f"{start:%Y-%m-%d}",
            "end_date": f"{end:%Y-%m-%d}",
            "wind_speed_unit": "ms",
            "timezone": "GMT",  # for any other zone the service applies today's offset to all dates
        } | ({"apikey": self.key} if self.key else {})
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(TransientError),
            stop=tenacity.stop_after_attempt(ATTEMPTS),
            wait=_retry_delay,
            sleep=self.sleep,
            before_sleep=lambda state: log.info("Open-Meteo: trying again in %.0f s", state.upcoming_sleep),
            reraise=True,
        )
        reply = retrying(self._get, api_url(api, self.settings.url, paid=bool(self.key)), query)
        return hourly_table(reply, variables).loc[start:end]

    def _get(self, url: str, query: dict[str, str]) -> Any:
        try:
            response = httpx.get(url, params=query, timeout=self.settings.timeout.total_seconds())
        except httpx.RequestError as error:
            raise TransientError(f"{url} did not answer ({type(error).__name__})") from None
        if response.status_code != httpx.codes.OK:
            raise self._status_error(url, response)
        try:
            return response.json()
        except ValueError:
            raise TransientError(f"{url} did not answer in JSON") from None

    def _status_error(self, url: str, response: httpx.Response) -> ServiceError:
        try:
            reason = str(response.json()["reason"])
        except (ValueError, KeyError, TypeError):
            reason = response.reason_phrase
        if self.key:  # the message reaches logs and the report
            reason = reason.replace(self.key, KEY_VARIABLE)
        message = f"{url} answered {response.status_code} ({reason[:200].rstrip('.')})"
        if response.is_server_error:
            return TransientError(message)
        worth_waiting = not any(limit in reason.lower() for limit in ("hourly", "daily", "monthly"))
        if response.status_code == httpx.codes.TOO_MANY_REQUESTS and worth_waiting:
            return TransientError(message, MINUTE_SECONDS if "minutely" in reason.lower() else None)
        return ServiceError(message)


def _retry_delay(state: tenacity.RetryCallState) -> float:
    error = state.outcome.exception() if state.outcome else None
    return getattr(error, "seconds", None) or 2.0 ** (state.attempt_number - 1)
