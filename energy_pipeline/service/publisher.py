"""Publishes the newest snapshot over MQTT: all the time under `serve`, and otherwise once after each run."""

import json
import logging
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime

from energy_pipeline.files import replacing
from energy_pipeline.findings.service_state import ServiceState
from energy_pipeline.ingest.inbox.store import PUBLISH, Fault, Inbox
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.mqtt.connection import REMEDY, BrokerConnection
from energy_pipeline.project import Project
from energy_pipeline.service.messages import messages, status_topic
from energy_pipeline.web.snapshot import SnapshotFile

log = logging.getLogger(__name__)

TOPICS = "published-topics.json"  # in the home folder
LOOK_SECONDS = 2
REPEAT_SECONDS = 120  # even if nothing has changed, since Home Assistant lets a silent sensor expire
RETRY_SECONDS, RESTART_SECONDS = 3, 30  # a broker that is back within the latter is no finding


def publish_once(project: Project) -> None:
    """Unless `serve` does it. A failure is logged, and is a finding from the next run on."""
    site = project.site
    if not site.publish or ServiceState.read(project.home):
        return
    try:
        with BrokerConnection(site.publish.mqtt, site.folder) as broker:
            due = dict(messages(site, project.home, SnapshotFile(project.home).current(), datetime.now(UTC)))
            _take_back_others(project, broker, due)
            broker.publish(due.items())
        _note(project, None)
    except ServiceError as error:
        log.warning("Nothing is published to %s: %s.", site.publish.mqtt.url, error)
        _note(project, error)


def keep_publishing(project: Project, stop: threading.Event) -> None:
    assert project.site.publish
    output, failing_since = project.site.publish.mqtt, None
    offline = status_topic(output), "offline"
    while not stop.is_set():
        try:
            with BrokerConnection(output, project.site.folder, will=offline) as broker:
                log.info("Publishing to %s under %s/", output.url, output.prefix)
                failing_since = None
                _note(project, None)
                _publish_changes(project, broker, stop)
                broker.publish([offline])
        except ServiceError as error:
            if failing_since is None:
                log.warning("Nothing is published to %s: %s. Trying again.", output.url, error)
                failing_since = time.monotonic()
            if time.monotonic() - failing_since > RESTART_SECONDS:
                _note(project, error)
            stop.wait(RETRY_SECONDS)


def _publish_changes(project: Project, broker: BrokerConnection, stop: threading.Event) -> None:
    snapshots, repeated_at = SnapshotFile(project.home), time.monotonic()
    sent: dict[str, str] = {}
    while not stop.is_set():
        if time.monotonic() > repeated_at + REPEAT_SECONDS:
            sent, repeated_at = (
                {t: text for t, text in sent.items() if t.endswith("/config")},
                time.monotonic(),
            )
        due = dict(messages(project.site, project.home, snapshots.current(), datetime.now(UTC)))
        if not sent:
            _take_back_others(project, broker, due)
        broker.publish((topic, text) for topic, text in due.items() if sent.get(topic) != text)
        sent, until = due, time.monotonic() + LOOK_SECONDS
        while time.monotonic() < until and not stop.is_set():
            broker.wait(0.25)


def _take_back_others(project: Project, broker: BrokerConnection, topics: Collection[str]) -> None:
    """Clears what was retained under an earlier prefix, or for a device that is gone."""
    before, file = [], project.home / TOPICS
    with suppress(FileNotFoundError, ValueError):
        before = json.loads(file.read_bytes())
    if before != sorted(topics):
        broker.publish((topic, "") for topic in before if topic not in topics)
        with replacing(file) as scratch:
            scratch.write_text(json.dumps(sorted(topics)), encoding="utf-8")


def _note(project: Project, error: ServiceError | None) -> None:
    assert project.site.publish
    effect = "Home Assistant and other subscribers get no forecasts, prices or plans."
    fault = Fault(f"Nothing is published to this broker: {error}.", effect, REMEDY) if error else None
    with Inbox.opened(project.home) as inbox:
        inbox.set_fault(project.site.publish.mqtt.url, PUBLISH, fault)
