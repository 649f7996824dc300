"""The `readings` and `weather` sections: files, and how to read them."""

from datetime import timedelta
from typing import Literal

from energy_pipeline.site.base import Duration, Globs, Settings, Zone

Marks = Literal["start", "end", "instant"]


class Time(Settings):
    column: str | tuple[str, ...] | None = None
    issued: str | None = None
    lead_hours: str | None = None
    format: str | None = None
    zone: Zone | None = None
    ignore_offset: bool = False
    marks: Marks | None = None


class Value(Settings):
    column: str
    series: str | None = None
    place: str | None = None
    quantity: str = "power"
    unit: str | None = None
    scale: float = 1.0
    cumulative: bool = False
    marks: Marks | None = None


class Source(Settings):
    files: Globs
    time: Time = Time()
    values: tuple[Value, ...]
    delay: Duration = timedelta()
    absent_rows: Literal["missing", "zero"] = "missing"
