"""Listens to one broker for as long as the service runs. A message is acknowledged once it is on disk."""

import logging
import threading
import time

from energy_pipeline.hashing import digest
from energy_pipeline.ingest.inbox.findings import CONNECTION, listening_note
from energy_pipeline.ingest.inbox.store import Fault, Inbox
from energy_pipeline.ingest.inbox.thinning import HELD_FOR
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.mqtt.booking import Booker
from energy_pipeline.ingest.sources.mqtt.connection import REMEDY, BrokerConnection
from energy_pipeline.project import Project
from energy_pipeline.site.live import MqttSource

log = logging.getLogger(__name__)

BATCH_SECONDS = 0.25
IN_FLIGHT = 20  # Mosquitto sends no more than this until they are acknowledged
BEAT_SECONDS, LONGEST_RETRY_SECONDS = 10, 15
RESTART_SECONDS = 30  # a broker that is back within this is no finding
# After a longer absence, what the broker has kept is too old to be dated by its arrival. That backlog is
# taken to last for a few seconds, and for as long after as messages come faster than meters send.
AWAY_SECONDS, BACKLOG_SECONDS, BACKLOG_RATE = 60, 3, 500


class Listener:
    def __init__(self, project: Project, source: MqttSource) -> None:
        self.project, self.source, self.booker = project, source, Booker(project.site, source)
        alike = [each for each in project.site.live_sources if each.address == source.address]
        self._number = [id(each) for each in alike].index(id(source))
        self._instance = f"{CONNECTION} {self._number}"
        self._connected_note = f"connected {source.address} {self._number}"
        self._failing_since: float | None = None

    def run(self, stop: threading.Event) -> None:
        with Inbox.opened(self.project.home) as inbox:
            if not inbox.note("made"):
                inbox.set_note("made", time.time())
            client_id = f"energy-{digest(inbox.note('made'), self._number)[:16]}"  # MQTT allows 23 letters
            if not self._number:
                inbox.clear_faults(self.source.address)
            pause, has_connected = 0.5, False
            while not stop.is_set():
                inbox.set_note(listening_note(self.source.address), time.time())
                try:
                    with BrokerConnection(self.source.mqtt, self.project.site.folder, client_id) as broker:
                        has_connected, pause = True, 0.5
                        self._listen(broker, inbox, stop)
                except ServiceError as error:
                    self._report(inbox, error, RESTART_SECONDS * has_connected)
                    stop.wait(pause := min(2 * pause, LONGEST_RETRY_SECONDS))

    def _report(self, inbox: Inbox, error: ServiceError, after_seconds: float) -> None:
        if self._failing_since is None:
            log.warning("%s: %s. Trying again.", self.source.address, error)
            self._failing_since = time.monotonic()
        if time.monotonic() - self._failing_since >= after_seconds:
            fault = Fault(
                f"The broker is not listened to: {error}.", "Its meters' messages are missed.", REMEDY
            )
            inbox.set_fault(self.source.address, self._instance, fault)

    def _listen(self, broker: BrokerConnection, inbox: Inbox, stop: threading.Event) -> None:
        address, away = self.source.address, time.time() - inbox.note(self._connected_note)
        if away > HELD_FOR:
            inbox.set_note(f"back {address}", time.time())
        self.booker.unheard_until = inbox.note(f"back {address}")
        refused = broker.subscribe(value.topic for value in self.source.values)
        remedy = "Check the broker's access rules for this user."
        refusal = Fault(f"The broker refuses to pass on {', '.join(refused[:5])}.", remedy=remedy)
        inbox.set_fault(address, self._instance, None)
        log.info("Listening to %s", address)
        self._failing_since, beat_at = None, 0.0
        backlog_until = (
            time.monotonic() + BACKLOG_SECONDS if broker.has_backlog and away > AWAY_SECONDS else 0
        )
        while not stop.is_set():
            began = time.monotonic()
            try:
                _collect(broker, began + BATCH_SECONDS)
            finally:
                count = self._store(broker, inbox, is_backlog=began < backlog_until)
            if began < backlog_until and count > BACKLOG_RATE * (time.monotonic() - began):
                backlog_until = max(backlog_until, time.monotonic() + 1)
            if began > max(beat_at + BEAT_SECONDS, backlog_until):
                beat_at = began
                for name in (listening_note(address), self._connected_note):
                    inbox.set_note(name, time.time())
                inbox.set_fault(address, f"refused {self._number}", refusal if refused else None)

    def _store(self, broker: BrokerConnection, inbox: Inbox, *, is_backlog: bool) -> int:
        messages, broker.messages = broker.messages, []
        if messages:
            is_promised = any(message.qos for message in messages)
            with inbox.writing(self.project.site.grid, time.time(), durable=is_promised) as writer:
                for message in messages:
                    self.booker.book(writer, message, has_waited=is_backlog and message.qos > 0)
            broker.acknowledge(messages)
        return len(messages)


def _collect(broker: BrokerConnection, until: float) -> None:
    seen = unacknowledged = 0
    while (left := until - time.monotonic()) > 0 and unacknowledged < IN_FLIGHT:
        broker.wait(left)
        unacknowledged += sum(message.qos > 0 for message in broker.messages[seen:])
        seen = len(broker.messages)
