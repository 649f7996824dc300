"""Books one source's messages in the inbox."""

from functools import lru_cache
from typing import Any, NamedTuple

from paho.mqtt.client import MQTTMessage

from energy_pipeline import limits
from energy_pipeline.ingest.inbox.findings import value_fault
from energy_pipeline.ingest.inbox.routing import Router
from energy_pipeline.ingest.inbox.store import ChannelKey, Fault, InboxWriter
from energy_pipeline.ingest.sources.mqtt.messages import ClockError, NoValueError, number_in, parsed, stamp_in
from energy_pipeline.site.live import MqttSource
from energy_pipeline.site.live_values import MqttValue
from energy_pipeline.site.settings import Site

BURST_SECONDS = 2
NOT_BOOKED = "Such messages are not booked."


class Target(NamedTuple):
    """A value that a topic gives."""

    key: ChannelKey
    value: MqttValue
    series: str
    refusal: str | None  # why the series cannot be taken


class Booker:
    def __init__(self, site: Site, source: MqttSource) -> None:
        self.site, self.source, self._router = site, source, Router.of([source])
        self._by_paths = list({value.path: value for value in source.values}.values())
        self.unheard_until = 0.0  # when the listener last came back from a long absence
        self.targets = lru_cache(maxsize=4 * limits.SERIES)(self._targets)

    def _targets(self, topic: str) -> list[Target]:
        found = []
        for each in self._by_paths if topic.isprintable() else ():
            key = ChannelKey(self.source.kind, self.source.address, each.channel(topic))
            if route := self._router.route(key):
                assert isinstance(route.value, MqttValue)
                found.append(Target(key, route.value, route.series, self.site.refusal_of(route.series)))
        return found

    def book(self, writer: InboxWriter, message: MQTTMessage, *, has_waited: bool = False) -> None:
        """`has_waited` says that the broker may have kept it for long, so that its arrival dates nothing."""
        if message.retain or not (targets := self.targets(topic_of(message))):
            return
        content = parsed(message.payload)
        for target in targets:
            try:
                self._book(writer, target, content, is_repeat=message.dup, has_waited=has_waited)
            except NoValueError as lack:
                # Under a wildcard, other devices' messages are to be expected.
                if target.series == target.value.series and not writer.heard(target.key):
                    remedy = "Check its  path:  in site.yaml."
                    self._fault(
                        writer, target, Fault(f"A message on {message.topic} {lack}", NOT_BOOKED, remedy)
                    )
            except (
                RecursionError,
                ArithmeticError,
                ValueError,
            ) as error:  # or the broker would send it for ever
                fault = Fault(
                    f"A message on {message.topic} cannot be read ({type(error).__name__}).", NOT_BOOKED
                )
                writer.set_fault(self.source.address, _message_fault(target), fault)
            except ClockError as error:
                remedy = "Set the device's clock, or give the value  time: arrival  in site.yaml."
                cause = f"A message on {message.topic} {error}."
                writer.set_fault(
                    self.source.address, _message_fault(target), Fault(cause, NOT_BOOKED, remedy)
                )

    def _book(
        self, writer: InboxWriter, target: Target, content: Any, *, is_repeat: bool, has_waited: bool
    ) -> None:
        number, heard, now = number_in(content, target.value), writer.heard(target.key), writer.now
        is_full = not heard and writer.channel_count() >= limits.SERIES
        if cause := target.refusal or f"The site has {limits.SERIES:,} live channels." * is_full:
            fault = Fault(f"{target.key.channel}: {cause}", NOT_BOOKED, severity="notice")
            writer.set_fault(self.source.address, f"unlisted {target.value.selector}", fault)
            return
        is_fresh = not has_waited and not (heard and now - heard.heard_at < BURST_SECONDS)
        known_shift = None if is_fresh else heard.shift if heard else 0
        dated = stamp_in(content, target.value, self.site.timezone, now, known_shift)
        is_same = heard and heard.track.value == number
        if (
            (is_same and heard and heard.stamp == dated.stamp)
            if dated
            else has_waited or (is_repeat and is_same)
        ):
            return
        # A clock that is a little ahead must not make a reading of the future.
        sample = int(min(sum(dated), now) if dated else now), number
        booked = writer.add_samples(target.key, [sample], unheard_until=self.unheard_until)
        if dated:
            booked.stamp, booked.shift = dated
            writer.save(booked)
        writer.set_fault(self.source.address, _message_fault(target), None)
        if not heard:
            self._fault(writer, target, None)
            writer.set_fault(self.source.address, f"unlisted {target.value.selector}", None)

    def _fault(self, writer: InboxWriter, target: Target, fault: Fault | None) -> None:
        writer.set_fault(self.source.address, value_fault(target.value), fault)


def _message_fault(target: Target) -> str:
    return f"message {target.key.channel}"


def topic_of(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return ""
