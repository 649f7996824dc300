"""The `values` of a live source: which of its channels is which series, and in what unit.

A channel is what a source calls one stream of numbers: a topic with a path, an entity, or a pushed series.
"""

import fnmatch
import re
from abc import abstractmethod
from datetime import timedelta
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from energy_pipeline.site.base import Duration, Settings, Texts, Zone
from energy_pipeline.site.sources import Marks
from energy_pipeline.site.units import UNITS, Unit, check_unit, unit_named, units_of

FIELD = re.compile(r"\{(\d+)\}")
PushStep = Annotated[Duration, Field(ge=timedelta(minutes=1))]


def _check_printable(text: str) -> str:
    if not (text and text.isprintable()):
        raise ValueError("give one line of text.")
    return text


Line = Annotated[str, AfterValidator(_check_printable)]


class LiveValue(Settings):
    series: Line
    quantity: Line = "power"
    unit: str | None = None
    scale: float = 1.0
    cumulative: bool | None = None
    marks: Marks | None = None

    @field_validator("unit")
    @classmethod
    def _normalise_unit(cls, unit: str | None) -> str | None:
        return unit and unit_named(unit).name

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.unit:
            check_unit(self.unit, self.quantity)
        elif (fitting := units_of(self.quantity)) and self.needs_unit:
            raise ValueError(f'"{self.series}" needs a unit: {", ".join(fitting)}.')
        if self.cumulative and self.needs_unit and not (self.quantity == "power" and self.is_energy):
            raise ValueError(
                "cumulative is for an energy counter: a unit in Wh, kWh or MWh, and no quantity."
            )
        if self.is_counter and self.scale <= 0:
            raise ValueError("a counter needs a scale above 0. Give what is fed in a series of its own.")
        return self

    @property
    def needs_unit(self) -> bool:
        return True

    @property
    def conversion(self) -> Unit:
        return UNITS[self.unit] if self.unit else Unit("", "")

    @property
    def is_energy(self) -> bool:
        return self.quantity == "power" and self.conversion.energy

    @property
    def is_counter(self) -> bool:
        return bool(self.cumulative)

    @property
    @abstractmethod
    def selector(self) -> str:
        """The channel, or the pattern of the channels."""

    def series_of(self, channel: str) -> str | None:
        """None for a channel that is not this value's."""
        return self.series if channel == self.selector else None


@lru_cache(maxsize=4096)
def _topic_pattern(topic: str) -> re.Pattern[str]:
    wildcards = {"+": "([^/]+)", "#": "(.+)"}
    return re.compile("/".join(wildcards.get(level) or re.escape(level) for level in topic.split("/")))


class MqttValue(LiveValue):
    topic: Line
    path: Texts = ()  # several are added up
    time: str | None = None  # the path of the device's stamp, or "arrival"
    zone: Zone | None = None  # of stamps without an offset
    marks: Literal["change"] | None = None

    @model_validator(mode="after")
    def _check_topic(self) -> Self:
        levels = self.topic.split("/")
        if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
            raise ValueError(
                "a wildcard takes a whole level of the topic, and # only the last: tele/+/SENSOR."
            )
        wanted = {str(n + 1) for n in range(sum(level in ("+", "#") for level in levels))}
        if set(FIELD.findall(self.series)) != wanted:
            raise ValueError(
                'the series must hold {1} for the first wildcard, {2} for a second, and no more: "plug_{1}".'
            )
        if not all(path and path.isprintable() for path in self.path):
            raise ValueError("a path is keys with dots between them, like ENERGY.Total.")
        if self.is_energy and self.cumulative is False:
            raise ValueError("a message has no interval, so its energy must be a counter. Or read its power.")
        return self

    @property
    def is_counter(self) -> bool:
        return self.is_energy

    @property
    def selector(self) -> str:
        return self.channel(self.topic)

    def channel(self, topic: str) -> str:
        return f"{topic} # {' + '.join(self.path)}" if self.path else topic

    def series_on(self, topic: str) -> str | None:
        if "{" not in self.series:
            return self.series if topic == self.topic else None
        found = _topic_pattern(self.topic).fullmatch(topic)
        return FIELD.sub(lambda field: found[int(field[1])], self.series) if found else None

    def series_of(self, channel: str) -> str | None:
        topic = channel.partition(" # ")[0]  # no message's topic holds a #
        return self.series_on(topic) if channel == self.channel(topic) else None


class EntityValue(LiveValue):
    """Home Assistant says what the unit is, and works out a counter's rises itself."""

    entity: Annotated[Texts, Field(min_length=1)]  # several are added up
    less: Texts = ()  # and these are taken off
    marks: None = None

    @model_validator(mode="after")
    def _check_entities(self) -> Self:
        for name in self.entities:
            if not re.fullmatch(r"\w+[.:]\w+", name) or self.entities.count(name) > 1:
                raise ValueError(
                    f'"{name}" is given twice, or is not an entity\'s id like sensor.roof_energy.'
                )
        return self

    @property
    def entities(self) -> tuple[str, ...]:
        return (*self.entity, *self.less)

    @property
    def needs_unit(self) -> bool:
        return False

    @property
    def conversion(self) -> Unit:
        return Unit("", "")

    @property
    def is_counter(self) -> bool:
        return False

    @property
    def selector(self) -> str:
        return " - ".join([" + ".join(sorted(self.entity)), *sorted(self.less)])


class PushedValue(LiveValue):
    step: PushStep | None = None

    @model_validator(mode="after")
    def _check_marks(self) -> Self:
        if self.is_energy and not self.cumulative and self.marks in ("instant", "change"):
            raise ValueError("energy belongs to an interval. Set  marks: start  or  cumulative: true.")
        return self

    @property
    def selector(self) -> str:
        return self.channel(self.series)

    def channel(self, series: str) -> str:
        return series if self.quantity == "power" else f"{series} # {self.quantity}"

    def series_of(self, channel: str) -> str | None:
        series = channel.partition(" # ")[0]  # a pushed name with that in it is refused
        is_named = series == self.series or fnmatch.fnmatchcase(series, self.series)
        return series if is_named and channel == self.channel(series) else None
