"""Authentication and CSRF checks, as FastAPI dependencies.

Every route that is not public takes one of the *User types, and every form's POST route uses CSRF_PROTECTED.
"""

import hmac
from typing import Annotated
from urllib.parse import urlencode

from fastapi import Depends, Form, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from energy_pipeline.languages import translatable
from energy_pipeline.web.portal import visits
from energy_pipeline.web.portal.request_context import RequestContext
from energy_pipeline.web.portal.user import User


def _by_session(request: Request) -> User:
    context = RequestContext(request)
    if context.login is None:
        wanted = request.scope["raw_path"].decode("latin-1") + f"?{request.url.query}" * bool(
            request.url.query
        )
        is_page = request.method == "GET" and wanted != "/"
        raise HTTPException(
            303, headers={"Location": f"/login?{urlencode({'next': wanted})}" if is_page else "/login"}
        )
    return User(context, context.login)


def _counted(request: Request) -> User:
    user = _by_session(request)
    if not user.login.operator:
        visits.count(user.context.logins.store, user.login.name, user.context.today)
    return user


def _operator(request: Request) -> User:
    user = _by_session(request)
    if not user.login.operator:
        raise HTTPException(403, translatable("This page is the operator's."))
    return user


_bearer = HTTPBearer(auto_error=False, scheme_name="token", description="Made on your account page.")


def _by_any_token(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> User:
    context = RequestContext(request)
    if given is None or (login := context.logins.authenticate("token", given.credentials)) is None:
        message = "Send a valid token in the header  Authorization: Bearer TOKEN"
        raise HTTPException(401, message, headers={"WWW-Authenticate": "Bearer"})
    return User(context, login)


def _by_token(user: Annotated[User, Depends(_by_any_token)]) -> User:
    if user.login.writes:
        raise HTTPException(403, "This token can only send readings.")
    return user


def _writing(user: Annotated[User, Depends(_by_any_token)]) -> User:
    if not user.login.operator:
        raise HTTPException(403, "A member's token cannot send readings. Ask the operator for one that can.")
    return user


def check_csrf(request: Request, form_token: Annotated[str, Form()] = "") -> None:
    """Reject a form with 403 if it is cross-site, or its token does not match the session cookie."""
    from_here = request.headers.get("sec-fetch-site", "same-origin") in ("same-origin", "none")
    if not (
        from_here and hmac.compare_digest(form_token.encode(), RequestContext(request).form_token.encode())
    ):
        raise HTTPException(
            403, translatable("This form is out of date, or came from another site. Open the page again.")
        )


AnyRequest = Annotated[RequestContext, Depends(RequestContext)]
SessionUser = Annotated[User, Depends(_by_session)]
CountedUser = Annotated[User, Depends(_counted)]  # like SessionUser, and counts a member's page view
OperatorUser = Annotated[User, Depends(_operator)]
TokenUser = Annotated[User, Depends(_by_token)]
WritingUser = Annotated[User, Depends(_writing)]
FormField = Annotated[str, Form()]
CSRF_PROTECTED = [Depends(check_csrf)]
