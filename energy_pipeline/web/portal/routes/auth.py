"""Logging in, logging out, accepting an invitation, and asking for a new password."""

import re

from fastapi import APIRouter, BackgroundTasks, HTTPException, Response
from fastapi.responses import RedirectResponse

from energy_pipeline.errors import InputError
from energy_pipeline.languages import translatable
from energy_pipeline.web.portal import passwords, recovery
from energy_pipeline.web.portal.access import CSRF_PROTECTED, AnyRequest, FormField
from energy_pipeline.web.portal.logins import TooManyAttempts
from energy_pipeline.web.portal.request_context import RequestContext

router = APIRouter()

INVALID_LINK = translatable("This link has been used, or has expired. Log in, or ask for a new link.")
PASSWORDS_DIFFER = translatable("The two passwords differ. Type the same one twice.")
NO_MATCH = translatable("That name and password do not match.")
OWN_PATH = re.compile(r"/(?![/\\])[\w/.%+=&?~*-]*", re.ASCII)


@router.get("/login")
def login_form(context: AnyRequest, next: str = "") -> Response:
    return RedirectResponse(_own(next), 303) if context.login else _login_page(context, next)


@router.post("/login", dependencies=CSRF_PROTECTED)
def log_in(
    context: AnyRequest, name: FormField = "", password: FormField = "", next: FormField = ""
) -> Response:
    meant = recovery.login_name(context.site, context.logins, name.strip())
    try:
        session = context.logins.log_in(meant, password, context.address)
    except TooManyAttempts as error:
        return _login_page(context, next, 429, name, str(error))
    if session is None:
        return _login_page(context, next, 400, name, NO_MATCH)
    return _start_session(context, session, _own(next))


@router.post("/logout", dependencies=CSRF_PROTECTED)
def log_out(context: AnyRequest) -> Response:
    context.logins.log_out(context.secret)
    return context.set_cookie(RedirectResponse("/login", 303), "")


@router.get("/forgot")
def forgot_form(context: AnyRequest, sent: str = "") -> Response:
    return _forgot_page(context, is_sent=bool(sent))


@router.post("/forgot", dependencies=CSRF_PROTECTED)
def ask_for_link(context: AnyRequest, later: BackgroundTasks, name: FormField = "") -> Response:
    if not (url := context.url_for_mail):
        return _forgot_page(context, 400)
    try:
        context.logins.count_request(context.address)
    except TooManyAttempts as error:
        return _forgot_page(context, 429, str(error))
    later.add_task(recovery.send_links, context.site, context.logins, name.strip(), url, context.language)
    return RedirectResponse("/forgot?sent=1", 303)


@router.get("/invitation/{secret}")
def invitation_form(context: AnyRequest, secret: str) -> Response:
    """Opening the link does not use it up: mail programs open links to preview them."""
    return _invitation_page(context, secret)


@router.post("/invitation/{secret}", dependencies=CSRF_PROTECTED)
def accept_invitation(
    context: AnyRequest, secret: str, password: FormField = "", again: FormField = ""
) -> Response:
    if password != again:
        return _invitation_page(context, secret, 400, PASSWORDS_DIFFER)
    try:
        session = context.logins.accept(secret, password)
    except InputError as error:
        return _invitation_page(context, secret, 400, str(error))
    if session is None:
        raise HTTPException(404, INVALID_LINK)
    return _start_session(context, session, "/")


def _own(path: str) -> str:
    """A link to the login page must not lead on to another site."""
    return path if OWN_PATH.fullmatch(path) else "/"


def _start_session(context: RequestContext, session: str, target: str) -> Response:
    context.logins.log_out(context.secret)
    return context.set_cookie(RedirectResponse(target, 303), session)


def _login_page(
    context: RequestContext, target: str, status: int = 200, name: str = "", problem: str = ""
) -> Response:
    page = context.page("login", status, name=name, problem=problem, target=_own(target))
    return context.set_cookie(page, context.secret)


def _forgot_page(
    context: RequestContext, status: int = 200, problem: str = "", *, is_sent: bool = False
) -> Response:
    return context.set_cookie(
        context.page("forgot", status, problem=problem, is_sent=is_sent), context.secret
    )


def _invitation_page(context: RequestContext, secret: str, status: int = 200, problem: str = "") -> Response:
    logins = context.logins
    if (invited := logins.authenticate("invitation", secret)) is None:
        raise HTTPException(404, INVALID_LINK)
    context.speak_as(invited)
    ends_tokens = bool(
        logins.tokens_ended_at(invited.name)
        or (logins.has_password(invited.name) and logins.tokens(invited.name))
    )
    values = {
        "name": invited.name,
        "problem": problem,
        "shortest": passwords.MIN_LENGTH,
        "ends_tokens": ends_tokens,
    }
    return context.set_cookie(context.page("invitation", status, **values), context.secret)
