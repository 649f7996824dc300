"""Requests to a price service, within its limits. Those hold across runs, so the inbox keeps their times."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import httpx

from energy_pipeline.durations import HOUR_SECONDS, MINUTE_SECONDS
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.ingest.sources.connector import ServiceError

MAX_BYTES = 50_000_000


class Limits(NamedTuple):
    seconds_apart: float  # between a request and the one before the last
    ban_seconds: float  # after a 429 that does not say how long


class Reply(NamedTuple):
    status: int
    body: bytes


@dataclass(frozen=True)
class Requester:
    inbox: Inbox
    url: str
    limits: Limits
    timeout: float  # for a whole reply
    sleep: Callable[[float], None] = time.sleep

    def get(
        self, path: str, query: Mapping[str, str] | str, headers: Mapping[str, str] | None = None
    ) -> Reply:
        """Waits up to a minute for its turn. Raises ServiceError for no answer, a 429 or a server's error."""
        for _ in range(2):
            self._wait_for_turn()
            reply, retry_after = self._send(path, query, headers)
            if reply.status != httpx.codes.TOO_MANY_REQUESTS:
                break
            seconds = float(retry_after) if retry_after.isdecimal() else self.limits.ban_seconds
            self.inbox.set_note(f"banned {self.url}", time.time() + min(seconds, HOUR_SECONDS))
            if not retry_after.isdecimal():
                break
        if reply.status == httpx.codes.TOO_MANY_REQUESTS or reply.status >= 500:
            raise ServiceError(f"it answered {reply.status} ({httpx.codes.get_reason_phrase(reply.status)})")
        return reply

    def _wait_for_turn(self) -> None:
        names = [f"asked {self.url} {slot}" for slot in (1, 2)]
        name = min(names, key=self.inbox.note)
        if (banned := self.inbox.note(f"banned {self.url}") - time.time()) > MINUTE_SECONDS:
            raise ServiceError(f"it answered 429, and is left alone for {banned / 60:.0f} more minutes")
        turn = min(self.inbox.note(name) - time.time(), 0) + self.limits.seconds_apart
        if (wait := max(banned, turn)) > 0:
            self.sleep(wait)
        self.inbox.set_note(name, time.time())

    def _send(
        self, path: str, query: Mapping[str, str] | str, headers: Mapping[str, str] | None
    ) -> tuple[Reply, str]:
        deadline, body = time.monotonic() + self.timeout, bytearray()
        try:
            with httpx.stream(
                "GET", self.url + path, params=query, headers=headers, timeout=self.timeout
            ) as got:
                for piece in got.iter_bytes():
                    body += piece
                    if time.monotonic() > deadline or len(body) > MAX_BYTES:
                        raise ServiceError("its answer did not end")
        except (httpx.RequestError, UnicodeError) as error:  # whose text may hold the token
            raise ServiceError(f"it did not answer ({type(error).__name__})") from None
        return Reply(got.status_code, bytes(body)), got.headers.get("Retry-After", "")
