"""The one route of the API that writes: readings go to the inbox, which a run takes in."""

from collections import defaultdict, deque
from math import ceil

from fastapi import APIRouter, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from energy_pipeline.durations import MINUTE_SECONDS
from energy_pipeline.errors import FullDiskError, InputError
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.ingest.sources.push import NotAllowedError, read_batch, store_batch
from energy_pipeline.web.portal.access import WritingUser
from energy_pipeline.web.portal.security import PUSH_PATH
from energy_pipeline.web.portal.user import User

router = APIRouter()

MAX_BYTES = 2_000_000
REQUESTS_A_MINUTE, BYTES_A_MINUTE = 600, 50_000_000  # for each token
ROW = {
    "type": "object",
    "required": ["series", "time", "value"],
    "properties": {
        "series": {"type": "string", "description": "The series' name."},
        "time": {
            "type": "string",
            "format": "date-time",
            "description": "With its offset, as the source marks it.",
        },
        "value": {"type": "number", "description": "In the unit that site.yaml names."},
        "quantity": {"type": "string", "default": "power", "description": "For a series with several."},
    },
}
BODY = {"required": True, "content": {"application/json": {"schema": {"type": "array", "items": ROW}}}}


class Accepted(BaseModel):
    accepted: int = Field(description="How many rows are on disk.")


class RateLimit:
    """Used from the event loop alone."""

    def __init__(self) -> None:
        self._recent: dict[str, deque[tuple[float, int]]] = defaultdict(deque)

    def count(self, token: str, size: int, now: float) -> None:
        recent = self._recent[token]
        while recent and recent[0][0] <= now - MINUTE_SECONDS:
            recent.popleft()
        if len(recent) >= REQUESTS_A_MINUTE or size + sum(each for _, each in recent) > BYTES_A_MINUTE:
            wait = str(ceil(recent[0][0] + MINUTE_SECONDS - now))
            limit = f"{REQUESTS_A_MINUTE} batches and {BYTES_A_MINUTE // 10**6} MB"
            raise HTTPException(429, f"A token may send {limit} in a minute.", {"Retry-After": wait})
        recent.append((now, size))


@router.post(PUSH_PATH, status_code=202, openapi_extra={"requestBody": BODY})
async def push_readings(user: WritingUser, request: Request) -> Accepted:
    """Takes a list of rows with series, time and value, for an operator's token or one that writes them.

    Sending a row twice does no harm. A batch with a bad row is refused whole, with 422 and the row's number.
    """
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > MAX_BYTES:
            raise HTTPException(413, f"A batch may have {MAX_BYTES // 10**6} MB. Split it.")
    request.app.state.push_limit.count(str(user.login.secret_id), len(body), user.context.now.timestamp())
    return Accepted(accepted=await run_in_threadpool(_store, user, bytes(body)))


def _store(user: User, body: bytes) -> int:
    portal, now = user.context.portal, user.context.now.timestamp()
    site = portal.site.current()
    try:
        batch = read_batch(site, body, now, user.login.may_write)
    except InputError as error:
        status = 403 if isinstance(error, NotAllowedError) else 422
        raise HTTPException(status, f"{error} Nothing was stored.") from None
    try:
        with Inbox.opened(portal.home) as inbox:
            store_batch(inbox, site, batch, now)
    except InputError as error:
        raise HTTPException(507 if isinstance(error, FullDiskError) else 503, str(error)) from None
    return sum(len(channel.rows) for channel in batch.values())
