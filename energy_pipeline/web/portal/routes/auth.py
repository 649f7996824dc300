"""Logging in, logging out, and accepting an invitation."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import RedirectResponse

from energy_pipeline.errors import InputError
from energy_pipeline.web.portal import passwords
from energy_pipeline.web.portal.access import CSRF_PROTECTED, AnyRequest, FormField
from energy_pipeline.web.portal.logins import TooManyAttempts
from energy_pipeline.web.portal.request_context import RequestContext

router = APIRouter()

INVALID_LINK = "This link has been used, or has expired. Log in, or ask the operator for a new link."
PASSWORDS_DIFFER = "The two passwords differ. Type the same one twice."


@router.get("/login")
def login_form(context: AnyRequest) -> Response:
    return RedirectResponse("/", 303) if context.login else _login_page(context)


@router.post("/login", dependencies=CSRF_PROTECTED)
def log_in(context: AnyRequest, name: FormField = "", password: FormField = "") -> Response:
    try:
        session = context.logins.log_in(name.strip(), password, context.address)
    except TooManyAttempts as error:
        return _login_page(context, 429, name, str(error))
    if session is None:
        return _login_page(context, 400, name, "That name and password do not match.")
    return _start_session(context, session)


@router.post("/logout", dependencies=CSRF_PROTECTED)
def log_out(context: AnyRequest) -> Response:
    context.logins.log_out(context.secret)
    return context.set_cookie(RedirectResponse("/login", 303), "")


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
    return _start_session(context, session)


def _start_session(context: RequestContext, session: str) -> Response:
    context.logins.log_out(context.secret)
    return context.set_cookie(RedirectResponse("/", 303), session)


def _login_page(context: RequestContext, status: int = 200, name: str = "", problem: str = "") -> Response:
    return context.set_cookie(context.page("login", status, name=name, problem=problem), context.secret)


def _invitation_page(context: RequestContext, secret: str, status: int = 200, problem: str = "") -> Response:
    if (invited := context.logins.authenticate("invitation", secret)) is None:
        raise HTTPException(404, INVALID_LINK)
    page = context.page(
        "invitation", status, name=invited.name, problem=problem, shortest=passwords.MIN_LENGTH
    )
    return context.set_cookie(page, context.secret)
