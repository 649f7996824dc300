"""The account page: the password, the language, and API tokens."""

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from energy_pipeline.errors import InputError
from energy_pipeline.languages import NAMES, translatable
from energy_pipeline.web.portal import passwords
from energy_pipeline.web.portal.access import CSRF_PROTECTED, CountedUser, FormField, SessionUser
from energy_pipeline.web.portal.logins import TooManyAttempts
from energy_pipeline.web.portal.routes.auth import PASSWORDS_DIFFER
from energy_pipeline.web.portal.user import User

router = APIRouter(prefix="/account")

MAX_LABEL_LENGTH = 60
WRONG_PASSWORD = translatable("That is not your current password.")


@router.get("")
def account(user: CountedUser, changed: str = "", made: str = "") -> Response:
    token = user.context.recall(made)
    is_valid = token and user.context.logins.authenticate("token", token)
    return _page(user, changed=bool(changed), new_token=token if is_valid else "")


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
        return _page(user, 400, WRONG_PASSWORD)
    return context.set_cookie(RedirectResponse("/account?changed=1", 303), session)


@router.post("/language", dependencies=CSRF_PROTECTED)
def choose_language(user: SessionUser, language: FormField = "") -> Response:
    user.context.logins.set_language(user.login.name, language if language in NAMES else None)
    return RedirectResponse("/account", 303)


@router.post("/tokens", dependencies=CSRF_PROTECTED)
def make_token(user: SessionUser, label: FormField = "") -> Response:
    try:
        token = user.context.logins.make_token(user.login.name, label.strip()[:MAX_LABEL_LENGTH] or "Token")
    except InputError as error:
        return _page(user, 400, str(error))
    return RedirectResponse(f"/account?made={user.context.remember(token)}", 303)


@router.post("/tokens/revoke", dependencies=CSRF_PROTECTED)
def revoke_token(user: SessionUser, token_id: FormField = "") -> Response:
    user.context.logins.revoke_token(user.login.name, token_id)
    return RedirectResponse("/account", 303)


def _page(
    user: User, status: int = 200, problem: str = "", *, new_token: str = "", changed: bool = False
) -> Response:
    logins, name = user.context.logins, user.login.name
    return user.context.page(
        "account",
        status,
        tokens=logins.tokens(name),
        tokens_ended_at=logins.tokens_ended_at(name),
        languages=NAMES,
        shortest=passwords.MIN_LENGTH,
        longest_label=MAX_LABEL_LENGTH,
        problem=problem,
        new_token=new_token,
        changed=changed,
    )
