"""A connection to a broker, which its user drives from one thread."""

import ssl
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.site.broker import Broker
from energy_pipeline.site.secrets import revealed

TIMEOUT_SECONDS, KEEP_ALIVE_SECONDS = 10, 30
TOPICS_AT_ONCE = 100
REMEDY = "Check that the broker runs, and its url, username, password and certificates in site.yaml."


class BrokerConnection:
    """With a `client_id` the broker keeps messages for it while it is away, until each is acknowledged.

    The broker sends the `will`, a topic and a text, if the connection ends without a goodbye. Each method
    raises ServiceError when the connection fails.
    """

    def __init__(
        self, broker: Broker, folder: Path, client_id: str = "", will: tuple[str, str] | None = None
    ) -> None:
        self.broker, self.folder = broker, folder
        self.messages: list[MQTTMessage] = []  # that have come, for the user to take
        self.has_backlog = False  # the broker had kept the session
        self._answers: dict[int | str, Any] = {}
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id, manual_ack=True
        )
        client.connect_timeout = TIMEOUT_SECONDS
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.on_connect = lambda _, __, flags, reason, ___: self._answers.update(connect=(flags, reason))
        client.on_subscribe = lambda _, __, number, reasons, ___: self._answers.update({number: reasons})
        if will:
            client.will_set(*will, qos=1, retain=True)

    def __enter__(self) -> Self:
        broker, client = self.broker, self._client
        try:
            if broker.username:
                client.username_pw_set(
                    broker.username, revealed(broker.password) if broker.password else None
                )
            if broker.uses_tls:
                client.tls_set_context(self._tls())
            client.connect(*broker.address, KEEP_ALIVE_SECONDS)
        except ssl.SSLCertVerificationError as error:
            raise ServiceError(f"its certificate is not trusted ({error.verify_message})") from None
        except InputError as error:
            raise ServiceError(str(error)) from None
        except (OSError, UnicodeError) as error:
            raise ServiceError(
                f"it cannot be reached ({getattr(error, 'strerror', None) or error})"
            ) from None
        try:
            self._wait_for(lambda: "connect" in self._answers)
        except ServiceError:
            self._close()
            raise
        self.has_backlog = self._answers["connect"][0].session_present
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._close()

    def subscribe(self, topics: Iterable[str]) -> list[str]:
        """Returns those that the broker refused."""
        wanted, refused = list(dict.fromkeys(topics)), []
        for first in range(0, len(wanted), TOPICS_AT_ONCE):
            some = wanted[first : first + TOPICS_AT_ONCE]
            number = self._client.subscribe([(topic, 1) for topic in some])[1] or 0
            self._wait_for(partial(self._answers.__contains__, number))
            reasons = self._answers.pop(number)
            refused += [topic for topic, reason in zip(some, reasons, strict=False) if reason.is_failure]
        return refused

    def wait(self, seconds: float) -> None:
        """Until the next packet, or for so long."""
        if self._client.loop(max(seconds, 0)):
            _, reason = self._answers.get("connect", (None, None))
            if reason is not None and reason.is_failure:
                raise ServiceError(f"it refused the connection ({reason})")
            raise ServiceError("it closed the connection")

    def acknowledge(self, messages: Iterable[MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)

    def publish(self, texts: Iterable[tuple[str, str]]) -> None:
        """Pairs of a topic and a text, which the broker retains. Returns once it has them all."""
        sent = [self._client.publish(topic, text, qos=1, retain=True) for topic, text in texts]
        if any(each.rc for each in sent):
            raise ServiceError("it closed the connection")
        self._wait_for(lambda: all(each.is_published() for each in sent))

    def _wait_for(self, has_come: Callable[[], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not has_come():
            if time.monotonic() > deadline:
                raise ServiceError(f"it did not answer within {TIMEOUT_SECONDS} seconds")
            self.wait(0.2)

    def _close(self) -> None:
        if connected := self._client.socket():
            connected.close()

    def _tls(self) -> ssl.SSLContext:
        broker = self.broker
        names = broker.ca_file, broker.cert_file, broker.key_file
        authority, certificate, key = (self.folder / name if name else None for name in names)
        try:
            context = ssl.create_default_context(cafile=authority)
            if certificate:
                context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            files = " or ".join(filter(None, names))
            raise ServiceError(f"{files} cannot be used as a certificate ({error.strerror})") from None
        return context
