"""Trying an MQTT source, beside a listener or without one."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime

from paho.mqtt.client import MQTTMessage

from energy_pipeline.ingest.inbox.newest import Newest, label, newest_values
from energy_pipeline.ingest.sources.connector import Connector
from energy_pipeline.ingest.sources.mqtt.booking import Booker, Target, topic_of
from energy_pipeline.ingest.sources.mqtt.connection import BrokerConnection
from energy_pipeline.ingest.sources.mqtt.messages import ClockError, NoValueError, number_in, parsed, stamp_in
from energy_pipeline.project import Project
from energy_pipeline.site.live import MqttSource

WAIT_SECONDS = 10


@dataclass(frozen=True)
class MqttConnector(Connector):
    project: Project
    source: MqttSource

    @property
    def name(self) -> str:
        return self.source.address

    def newest(self) -> list[Newest]:
        """Waits a little for messages. For a meter that sends less often, it gives what was last heard."""
        site, values = self.project.site, self.source.values
        booker, found = Booker(site, self.source), self._heard()
        with BrokerConnection(self.source.mqtt, site.folder) as broker:
            refused, began = broker.subscribe(value.topic for value in values), time.monotonic()
            while (waited := time.monotonic() - began) < WAIT_SECONDS:
                broker.wait(0.2)
                broker.acknowledge(messages := broker.messages)
                broker.messages = []
                for message in messages:
                    for target in booker.targets(topic_of(message)):
                        own, newest = found.setdefault(target.value.selector, {}), self._read(message, target)
                        if newest.at or target.series not in own or own[target.series].value is None:
                            own[target.series] = newest
                if waited > 1 and all(_has_value(found.get(value.selector, {})) for value in values):
                    break
        rows = []
        for value in values:
            lack = (
                "the broker refuses" if value.topic in refused else f"no message in {WAIT_SECONDS} seconds on"
            )
            own = found.get(value.selector, {})
            rows += [each for _, each in sorted(own.items()) if each.value is not None or not _has_value(own)]
            rows += (
                []
                if own
                else [Newest(value.series, remark=f"{lack} {value.topic}", is_fault=value.topic in refused)]
            )
        return rows

    def _read(self, message: MQTTMessage, target: Target) -> Newest:
        content, now, value = parsed(message.payload), time.time(), target.value
        try:
            number = number_in(content, value)
            dated = stamp_in(content, value, self.project.site.timezone, now, 0 if message.retain else None)
        except (NoValueError, ClockError) as error:
            return Newest(target.series, remark=f"a message on {message.topic} {error}", is_fault=True)
        at = (
            datetime.fromtimestamp(sum(dated) if dated else now, UTC) if dated or not message.retain else None
        )
        remark = target.refusal or "retained, so it is not booked" * message.retain
        return Newest(
            label(target.series, value.quantity), at, number, value.unit or "", remark, bool(target.refusal)
        )

    def _heard(self) -> dict[str, dict[str, Newest]]:
        """By selector and series."""
        found: dict[str, dict[str, Newest]] = {}
        for route, newest in newest_values(self.project.site, self.project.home):
            if route.source is self.source:
                found.setdefault(route.value.selector, {})[route.series] = newest
        return found


def _has_value(by_series: dict[str, Newest]) -> bool:
    return any(each.value is not None for each in by_series.values())
