"""Makes a form that is sent twice, as by a double tap, happen once: the second gets the first one's answer.

Each form has a random field `once`. The answers, and secrets that a page shows after a redirect, are kept in
memory for a few minutes, and never on disk.
"""

import asyncio
import hashlib
import secrets
import threading
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from starlette.datastructures import Headers
from starlette.requests import Request, cookie_parser
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from energy_pipeline.web.portal.security import is_small_form

SECONDS, MOST = 300, 5000
T = TypeVar("T")


class Recent(Generic[T]):
    """Values that are forgotten after a few minutes."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._values: dict[object, tuple[float, T]] = {}

    def get(self, key: object) -> T | None:
        with self._lock:
            self._forget()
            return self._values[key][1] if key in self._values else None

    def put(self, key: object, value: T) -> T:
        with self._lock:
            self._values.pop(key, None)
            self._values[key] = self._clock(), value
            self._forget()
        return value

    def _forget(self) -> None:
        for key, (at, _) in list(self._values.items()):
            if at > self._clock() - SECONDS and len(self._values) <= MOST:
                break
            del self._values[key]


@dataclass
class Answer:
    cookies: set[str]  # the browser's before it, and after
    done: asyncio.Event = field(default_factory=asyncio.Event)
    messages: list[Message] = field(default_factory=list)  # of a redirect, which is how a form succeeds


def new_form_id() -> str:
    return secrets.token_hex(12)


class OnceMiddleware:
    def __init__(self, app: ASGIApp, clock: Callable[[], float]) -> None:
        self.app, self._answers = app, Recent[Answer](clock)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not is_small_form(scope):
            return await self.app(scope, receive, send)
        body = await Request(scope, receive).body()
        key, cookies = hashlib.sha256(scope["path"].encode() + body).digest(), _sessions(scope, "cookie")

        async def replayed_body() -> Message:
            return {"type": "http.request", "body": body}

        if (earlier := self._answers.get(key)) and b"once=" in body:
            await earlier.done.wait()
            if earlier.messages and cookies & earlier.cookies:
                for message in earlier.messages:
                    await send(deepcopy(message))
                return None
        answer = self._answers.put(key, Answer(cookies))

        async def kept(message: Message) -> None:
            if message.get("status") == 303 or answer.messages:
                answer.messages.append(deepcopy(message))
                answer.cookies |= _sessions(message, "set-cookie") if "headers" in message else set()
            await send(message)

        try:
            return await self.app(scope, replayed_body, kept)
        finally:
            answer.done.set()


def _sessions(holder: Scope, header: str) -> set[str]:
    cookies = cookie_parser(Headers(raw=holder["headers"]).get(header, ""))
    return {value for name, value in cookies.items() if name.endswith("session")}
