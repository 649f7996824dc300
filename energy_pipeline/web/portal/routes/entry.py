"""Coming in and going out: invitations, logging in, logging out."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import RedirectResponse

from energy_pipeline.errors import InputError
from energy_pipeline.web.portal import passwords
from energy_pipeline.web.portal.access import GENUINE, Anyone, Field
from energy_pipeline.web.portal.logins import TooManyAttempts
from energy_pipeline.web.portal.visitor import Visitor

router = APIRouter()

SPENT = "This link has been used, or has expired. Log in, or ask the operator for a new link."
UNLIKE = "The two passwords differ. Type the same one twice."


@router.get("/login")
def login_form(visitor: Anyone) -> Response:
    return RedirectResponse("/", 303) if visitor.login else _login_page(visitor)


@router.post("/login", dependencies=GENUINE)
def log_in(visitor: Anyone, name: Field = "", password: Field = "") -> Response:
    try:
        session = visitor.logins.log_in(name.strip(), password, visitor.address)
    except TooManyAttempts as error:
        return _login_page(visitor, 429, name, str(error))
    if session is None:
        return _login_page(visitor, 400, name, "That name and password do not match.")
    return _enter(visitor, session)


@router.post("/logout", dependencies=GENUINE)
def log_out(visitor: Anyone) -> Response:
    visitor.logins.log_out(visitor.secret)
    return visitor.keep(RedirectResponse("/login", 303), "")


@router.get("/invitation/{secret}")
def invitation_form(visitor: Anyone, secret: str) -> Response:
    """Opening the link does not use it up: mail programs open links to preview them."""
    return _invitation_page(visitor, secret)


@router.post("/invitation/{secret}", dependencies=GENUINE)
def accept_invitation(visitor: Anyone, secret: str, password: Field = "", again: Field = "") -> Response:
    if password != again:
        return _invitation_page(visitor, secret, 400, UNLIKE)
    try:
        session = visitor.logins.accept(secret, password)
    except InputError as error:
        return _invitation_page(visitor, secret, 400, str(error))
    if session is None:
        raise HTTPException(404, SPENT)
    return _enter(visitor, session)


def _enter(visitor: Visitor, session: str) -> Response:
    visitor.logins.log_out(visitor.secret)
    return visitor.keep(RedirectResponse("/", 303), session)


def _login_page(visitor: Visitor, status: int = 200, name: str = "", problem: str = "") -> Response:
    return visitor.keep(visitor.page("login", status, name=name, problem=problem), visitor.secret)


def _invitation_page(visitor: Visitor, secret: str, status: int = 200, problem: str = "") -> Response:
    if (invited := visitor.logins.holder("invitation", secret)) is None:
        raise HTTPException(404, SPENT)
    page = visitor.page("invitation", status, name=invited.name, problem=problem, shortest=passwords.SHORTEST)
    return visitor.keep(page, visitor.secret)
