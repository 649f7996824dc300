"""The account page: changing the password, and managing API tokens."""

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from energy_pipeline.errors import InputError
from energy_pipeline.web.portal import passwords
from energy_pipeline.web.portal.access import CSRF_PROTECTED, CountedUser, FormField, SessionUser
from energy_pipeline.web.portal.logins import TooManyAttempts
from energy_pipeline.web.portal.routes.auth import PASSWORDS_DIFFER
from energy_pipeline.web.portal.user import User

router = APIRouter(prefix="/account")

MAX_LABEL_LENGTH = 60


@router.get("")
def account(user: CountedUser, changed: str = "") -> Response:
    return _page(user, changed=bool(changed))


@router.post("/password", dependencies=CSRF_PROTECTED)
def change_password(
    user: SessionUser, current: FormField = "", password: FormField = "", again: FormField = ""
) -> Response:
    context = user.context
    if password != again:
        return _page(user, 400, PASSWORDS_DIFFER)
    try:
        session = context.logins.log_in(user.login.name, current, context.address, new_password=password)
    except TooManyAttempts as error:
        return _page(user, 429, str(error))
    except InputError as error:
        return _page(user, 400, str(error))
    if session is None:
        return _page(user, 400, "That is not your current password.")
    return context.set_cookie(RedirectResponse("/account?changed=1", 303), session)


@router.post("/tokens", dependencies=CSRF_PROTECTED)
def make_token(user: SessionUser, label: FormField = "") -> Response:
    try:
        token = user.context.logins.make_token(user.login.name, label.strip()[:MAX_LABEL_LENGTH] or "Token")
    except InputError as error:
        return _page(user, 400, str(error))
    return _page(user, new_token=token)


@router.post("/tokens/revoke", dependencies=CSRF_PROTECTED)
def revoke_token(user: SessionUser, token_id: FormField = "") -> Response:
    user.context.logins.revoke_token(user.login.name, token_id)
    return RedirectResponse("/account", 303)


def _page(
    user: User, status: int = 200, problem: str = "", *, new_token: str = "", changed: bool = False
) -> Response:
    return user.context.page(
        "account",
        status,
        tokens=user.context.logins.tokens(user.login.name),
        shortest=passwords.MIN_LENGTH,
        longest_label=MAX_LABEL_LENGTH,
        problem=problem,
        new_token=new_token,
        changed=changed,
    )
