"""The live sources under `readings`: MQTT, Home Assistant, and readings that are pushed to the API."""

from abc import abstractmethod
from collections import Counter
from datetime import timedelta
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, SecretStr, Tag, model_validator

from energy_pipeline.site.base import Duration, ServerUrl, Settings, Timeout, Zone
from energy_pipeline.site.broker import Broker
from energy_pipeline.site.live_values import EntityValue, LiveValue, MqttValue, PushedValue, PushStep
from energy_pipeline.site.sources import Marks, Source


class LiveSource(Settings):
    """Its readings wait in the inbox until a run takes them in."""

    kind: ClassVar[str]  # the key that makes an entry one of this class
    mirror: ClassVar[bool] = False
    absent_rows: ClassVar[str] = "missing"

    values: tuple[LiveValue, ...]
    delay: Duration = timedelta()
    trust_stamps: bool = False

    @property
    @abstractmethod
    def address(self) -> str:
        """What messages call it."""

    @property
    def patterns(self) -> tuple[str, ...]:
        return (self.address,)

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        for selector, count in Counter(value.selector for value in self.values).items():
            if count > 1:
                raise ValueError(f'"{selector}" is listed twice. Keep one.')
        counts = Counter((value.series, value.quantity) for value in self.values)
        for value in self.values:
            if counts[value.series, value.quantity] > 1 and not value.is_counter:
                raise ValueError(
                    f'two values give "{value.series}", and only MQTT counters are added up. '
                    "List several paths or entities in one value, or give each a series of its own."
                )
        return self

    def validate_against_site(self, site: Any, key: str) -> None:
        for value in self.values:
            if not set(value.series) & set("{*?[") and (refusal := site.refusal_of(value.series)):
                raise ValueError(f"{key}: {refusal}")


class MqttSource(LiveSource):
    kind = "mqtt"

    mqtt: Broker
    values: Annotated[tuple[MqttValue, ...], Field(min_length=1)]

    @property
    def address(self) -> str:
        return self.mqtt.url


class HomeAssistant(Settings):
    url: ServerUrl
    token: SecretStr
    timeout: Timeout = timedelta(seconds=30)


class HomeAssistantSource(LiveSource):
    kind = "home_assistant"

    home_assistant: HomeAssistant
    values: Annotated[tuple[EntityValue, ...], Field(min_length=1)]

    @property
    def address(self) -> str:
        return self.home_assistant.url


class PushTime(Settings):
    marks: Marks = "start"
    step: PushStep | None = None  # by default, the site's
    zone: Zone | None = None  # without it, a time needs its offset


class PushSource(LiveSource):
    kind = "push"

    push: Literal[True]
    time: PushTime = PushTime()
    values: Annotated[tuple[PushedValue, ...], Field(min_length=1)]

    @model_validator(mode="before")
    @classmethod
    def _pass_time_on(cls, given: Any) -> Any:
        """Each value gets the source's `marks` and `step`, unless it has its own."""
        if not (isinstance(given, dict) and isinstance(time := given.get("time"), dict)):
            return given
        shared = {key: time[key] for key in ("marks", "step") if key in time}
        if not isinstance(values := given.get("values"), list):
            return given
        return given | {"values": [shared | each if isinstance(each, dict) else each for each in values]}

    @property
    def address(self) -> str:
        return "push"


LIVE_SOURCES = (MqttSource, HomeAssistantSource, PushSource)


def _tag(given: Any) -> str:
    """In brackets, so that an error's place does not take it for a key."""
    keys = given if isinstance(given, dict) else [getattr(given, "kind", "")]
    return next((f"[{each.kind}]" for each in LIVE_SOURCES if each.kind in keys), "[files]")


ReadingsSource = Annotated[
    Annotated[Source, Tag("[files]")]
    | Annotated[MqttSource, Tag("[mqtt]")]
    | Annotated[HomeAssistantSource, Tag("[home_assistant]")]
    | Annotated[PushSource, Tag("[push]")],
    Discriminator(_tag),
]
