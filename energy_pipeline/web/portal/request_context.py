"""The context of one request: its session, its time, and the snapshot that was current."""

import hmac
import secrets
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from fastapi import HTTPException, Request, Response
from fastapi.responses import HTMLResponse

from energy_pipeline.site.loading import CurrentSite
from energy_pipeline.web.portal.documents import About
from energy_pipeline.web.portal.logins import SESSION_LIFETIME, Login, Logins
from energy_pipeline.web.rendering import render
from energy_pipeline.web.snapshot import Document, SnapshotFile

UNPUBLISHED = "Nothing has been published yet. The figures appear after the pipeline's next run."


@dataclass(frozen=True)
class PortalState:
    home: Path
    unpublished: About  # what pages say of the site until there is a snapshot
    snapshot: SnapshotFile
    logins: Logins
    site: CurrentSite


class RequestContext:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.portal: PortalState = request.app.state.portal
        self.logins = self.portal.logins
        self.now = datetime.fromtimestamp(self.logins.clock(), UTC)
        self._snapshot = self.portal.snapshot.current()
        self.about = self.find(About) or self.portal.unpublished
        self._secure = request.url.scheme == "https"
        self._cookie = "__Host-session" if self._secure else "session"
        # An anonymous client gets a cookie too. It grants no access, but the CSRF token is derived from it.
        self.secret = request.cookies.get(self._cookie) or secrets.token_urlsafe(32)

    @cached_property
    def login(self) -> Login | None:
        return self.logins.authenticate("session", self.secret)

    @property
    def form_token(self) -> str:
        return hmac.new(self.secret.encode(), b"form", "sha256").hexdigest()

    @property
    def today(self) -> date:
        return self.now.astimezone(ZoneInfo(self.about.zone)).date()

    @property
    def address(self) -> str:
        return self.request.client.host if self.request.client else ""

    def find(self, kind: type[Document], key: str = "") -> Document | None:
        return self._snapshot.get(kind, key) if self._snapshot else None

    def require(self, kind: type[Document], key: str = "", missing: str = UNPUBLISHED) -> Document:
        """Like `find`, but raises 503 without a snapshot, and 404 with `missing` without the document."""
        if self._snapshot is None:
            raise HTTPException(503, UNPUBLISHED)
        if (found := self.find(kind, key)) is None:
            raise HTTPException(404, missing)
        return found

    def page(self, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
        html = render(f"portal/templates/{template}.html", context=self, zone=self.about.zone, **values)
        return HTMLResponse(html, status)

    def set_cookie(self, response: Response, secret: str) -> Response:
        """Set the session cookie on `response`. An empty secret deletes it."""
        life = int(SESSION_LIFETIME.total_seconds()) if secret else 0
        response.set_cookie(self._cookie, secret, life, secure=self._secure, httponly=True, samesite="lax")
        return response
