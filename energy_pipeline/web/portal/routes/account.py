"""One's own password and tokens."""

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from energy_pipeline.errors import InputError
from energy_pipeline.web.portal import passwords
from energy_pipeline.web.portal.access import GENUINE, Counted, Field, LoggedIn
from energy_pipeline.web.portal.logins import TooManyAttempts
from energy_pipeline.web.portal.routes.entry import UNLIKE
from energy_pipeline.web.portal.user import User

router = APIRouter(prefix="/account")

LONGEST_LABEL = 60


@router.get("")
def account(user: Counted, changed: str = "") -> Response:
    return _page(user, changed=bool(changed))


@router.post("/password", dependencies=GENUINE)
def change_password(user: LoggedIn, current: Field = "", password: Field = "", again: Field = "") -> Response:
    visitor = user.visitor
    if password != again:
        return _page(user, 400, UNLIKE)
    try:
        session = visitor.logins.log_in(user.login.name, current, visitor.address, new_password=password)
    except TooManyAttempts as error:
        return _page(user, 429, str(error))
    except InputError as error:
        return _page(user, 400, str(error))
    if session is None:
        return _page(user, 400, "That is not your current password.")
    return visitor.keep(RedirectResponse("/account?changed=1", 303), session)


@router.post("/tokens", dependencies=GENUINE)
def make_token(user: LoggedIn, label: Field = "") -> Response:
    try:
        token = user.visitor.logins.make_token(user.login.name, label.strip()[:LONGEST_LABEL] or "Token")
    except InputError as error:
        return _page(user, 400, str(error))
    return _page(user, new_token=token)


@router.post("/tokens/revoke", dependencies=GENUINE)
def revoke_token(user: LoggedIn, token_id: Field = "") -> Response:
    user.visitor.logins.revoke_token(user.login.name, token_id)
    return RedirectResponse("/account", 303)


def _page(
    user: User, status: int = 200, problem: str = "", *, new_token: str = "", changed: bool = False
) -> Response:
    return user.visitor.page(
        "account",
        status,
        tokens=user.visitor.logins.tokens(user.login.name),
        shortest=passwords.SHORTEST,
        longest_label=LONGEST_LABEL,
        problem=problem,
        new_token=new_token,
        changed=changed,
    )
