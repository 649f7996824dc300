"""What all sections of site.yaml share: strictness, durations, zones and cron lines."""

import re
import zoneinfo
from datetime import date, datetime, timedelta
from functools import cache
from typing import Annotated, Any, TypeVar
from urllib.parse import urlsplit

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from energy_pipeline.errors import suggest

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
LONGEST_DURATION = timedelta(days=3660)
T = TypeVar("T")


class Settings(BaseModel):
    """A section of site.yaml. A validator raises ValueError with a sentence for the operator."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = {field.alias or name for name, field in cls.model_fields.items()}
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                context = {"key": key, "hint": suggest(str(key), known)}
                raise PydanticCustomError("unknown_key", "unknown key. {hint}", context)
        return given

    def validate_against_site(self, site: Any, key: str) -> None:
        """Raise ValueError if this section, found under `key`, does not fit the rest of the site."""


def parse_duration(given: Any) -> timedelta:
    if isinstance(given, timedelta):
        return given
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(s|min|h|d|w)", str(given).strip().lower())
    if not found:
        raise ValueError(f'"{given}" is not a duration. Write it like 15min, 6h or 2d.')
    seconds = float(found[1]) * SECONDS[found[2]]
    if seconds > LONGEST_DURATION.total_seconds():
        raise ValueError(f'"{given}" is longer than ten years.')
    return timedelta(seconds=round(seconds))


@cache
def _zones() -> set[str]:
    return zoneinfo.available_timezones()


def check_zone(name: str) -> str:
    if name not in _zones():
        raise ValueError(f'"{name}" is not a time zone such as Europe/Berlin. {suggest(name, _zones())}')
    return name


def _check_cron(line: str) -> str:
    try:
        if len(line.split()) == 5 and next(CronSim(line, datetime(2000, 1, 1)), None):
            return line
    except CronSimError:
        pass
    raise ValueError(f'"{line}" is not a cron line of five fields. Noon each day is "0 12 * * *".')


def as_list(given: Any) -> Any:
    """Wraps a single item in a list, so that site.yaml may give one in place of a list."""
    return given if given is None or isinstance(given, list | tuple) else [given]


def _read_day(given: Any) -> date:
    try:
        return date.fromisoformat(str(given))
    except ValueError:
        raise ValueError(f'"{given}" is not a day. Write it like 2024-03-18.') from None


def as_dated(given: Any) -> Any:
    """Lets one value stand for a mapping from start dates to values."""
    return given if isinstance(given, dict) else {date.min: given}


def dated_value(values: dict[date, T], day: date) -> T:
    """The value on a day. The first also applies to the days before it."""
    return values[max((since for since in values if since <= day), default=min(values))]


def server_url(url: str, ports: dict[str, int], examples: str) -> str:
    """The address of a broker or a mail server, with its port. `ports` has the default for each scheme."""
    if "@" in url:
        raise ValueError("give the username and the password under keys of their own.")
    pattern = rf"({'|'.join(ports)})://([\w.-]+|\[[0-9a-f:]+\])(?::(\d{{1,5}}))?/?"
    found = re.fullmatch(pattern, url.strip().lower())
    if not found or not 0 < (port := int(found[3] or ports[found[1]])) < 2**16:
        raise ValueError(f"write it like {examples}.")
    return f"{found[1]}://{found[2]}:{port}"


def host_and_port(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    return str(parts.hostname), int(parts.port or 0)


def is_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        reachable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return reachable and text.isprintable() and " " not in text


def _check_server(url: str) -> str:
    if not is_url(url) or any(mark in url for mark in "?#@"):
        raise ValueError("give the server's address alone, like http://localhost:8080.")
    scheme, _, rest = url.rstrip("/").partition(":")
    return f"{scheme.lower()}:{rest}"


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
Timeout = Annotated[Duration, Field(gt=timedelta(), le=timedelta(minutes=10))]
ServerUrl = Annotated[str, AfterValidator(_check_server)]
Zone = Annotated[str, AfterValidator(check_zone)]
Cron = Annotated[str, AfterValidator(_check_cron)]
Texts = Annotated[tuple[str, ...], BeforeValidator(as_list)]
IsoDate = Annotated[date, BeforeValidator(_read_day)]
