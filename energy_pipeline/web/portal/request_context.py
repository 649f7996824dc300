"""The context of one request: its session, its time, and the snapshot that was current."""

import hmac
import re
import secrets
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from fastapi import HTTPException, Request, Response
from fastapi.responses import HTMLResponse

from energy_pipeline.languages import NAMES, SOURCE, Language, translatable
from energy_pipeline.site.loading import CurrentSite
from energy_pipeline.site.settings import Site
from energy_pipeline.web import formats
from energy_pipeline.web.portal.actions.worker import Worker
from energy_pipeline.web.portal.documents import About
from energy_pipeline.web.portal.logins import SESSION_LIFETIME, Login, Logins
from energy_pipeline.web.portal.once import Recent, new_form_id
from energy_pipeline.web.rendering import render
from energy_pipeline.web.snapshot import Document, SnapshotFile

UNPUBLISHED = translatable(
    "Nothing has been published yet. The figures appear after the pipeline's next run."
)
THIS_MACHINE = ("127.0.0.1", "localhost", "::1")


@dataclass(frozen=True)
class PortalState:
    home: Path
    unpublished: About  # what pages say of the site until there is a snapshot
    snapshot: SnapshotFile
    logins: Logins
    site: CurrentSite
    shown: Recent[str]  # secrets that a page shows after the redirect from their form
    worker: Worker


class RequestContext:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.portal: PortalState = request.app.state.portal
        self.logins = self.portal.logins
        self.now = datetime.fromtimestamp(self.logins.clock(), UTC)
        self._snapshot = self.portal.snapshot.current()
        self.about = self.shared(About) or self.portal.unpublished
        self._secure = request.url.scheme == "https"
        self._cookie = "__Host-session" if self._secure else "session"
        # An anonymous client gets a cookie too. It grants no access, but the CSRF token is derived from it.
        self.secret = request.cookies.get(self._cookie) or secrets.token_urlsafe(32)

    @cached_property
    def login(self) -> Login | None:
        return self.logins.authenticate("session", self.secret)

    @cached_property
    def site(self) -> Site:
        return self.portal.site.current()

    @cached_property
    def language(self) -> Language:
        """A member's own, or else the browser's. The operator's pages are in English."""
        if self.login:
            return self._language_of(self.login)
        asked = re.findall(r"(?:^|,) *([a-z]{2})\b", self.request.headers.get("accept-language", "").lower())
        return Language(next((code for code in asked if code in NAMES), SOURCE))

    def speak_as(self, login: Login) -> None:
        self.language = self._language_of(login)

    def _language_of(self, login: Login) -> Language:
        if login.operator:
            return Language()
        listed = self.site.language_of(login.name)
        return replace(listed, code=self.logins.language(login.name) or listed.code)

    @property
    def url_for_mail(self) -> str | None:
        """The portal's address, if it can mail links. A request's own host could be anyone's choice."""
        if not (self.site.mail and self.site.community):
            return None
        is_local = self.request.url.hostname in THIS_MACHINE and self.address in THIS_MACHINE
        return self.site.portal_url or (str(self.request.base_url) if is_local else None)

    def remember(self, secret: str) -> str:
        """Returns a key by which this session can `recall` it for a few minutes."""
        self.portal.shown.put((self.secret, key := new_form_id()), secret)
        return key

    def recall(self, key: str) -> str:
        return self.portal.shown.get((self.secret, key)) or ""

    new_form_id = staticmethod(new_form_id)

    @cached_property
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

    def shared(self, kind: type[Document], key: str = "") -> Document | None:
        """Like `find`, for a document that many requests read. It is parsed once, and must not be changed."""
        return self._snapshot.shared(kind, key) if self._snapshot else None

    def require(self, kind: type[Document], key: str = "", missing: str = UNPUBLISHED) -> Document:
        """Like `find`, but raises 503 without a snapshot, and 404 with `missing` without the document."""
        if self._snapshot is None:
            raise HTTPException(503, UNPUBLISHED)
        if (found := self.find(kind, key)) is None:
            raise HTTPException(404, missing)
        return found

    def require_shared(self, kind: type[Document], key: str = "", missing: str = UNPUBLISHED) -> Document:
        return self.shared(kind, key) or self.require(kind, key, missing)

    def page(self, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
        with formats.spoken(self.language):
            html = render(f"portal/templates/{template}.html", context=self, zone=self.about.zone, **values)
        return HTMLResponse(html, status)

    def set_cookie(self, response: Response, secret: str) -> Response:
        """Set the session cookie on `response`. An empty secret deletes it."""
        life = int(SESSION_LIFETIME.total_seconds()) if secret else 0
        response.set_cookie(self._cookie, secret, life, secure=self._secure, httponly=True, samesite="lax")
        return response
