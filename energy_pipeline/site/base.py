"""What all sections of site.yaml share: strictness, durations, zones and cron lines."""

import re
import zoneinfo
from datetime import datetime, timedelta
from functools import cache
from typing import Annotated, Any
from urllib.parse import urlsplit

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from energy_pipeline.errors import suggest

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
LONGEST_DURATION = timedelta(days=3660)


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
