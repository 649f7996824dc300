"""The gates. Every route that is not public depends on one, and every form on GENUINE."""

import hmac
from typing import Annotated

from fastapi import Depends, Form, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from energy_pipeline.web.portal import visits
from energy_pipeline.web.portal.user import User
from energy_pipeline.web.portal.visitor import Visitor


def _by_session(request: Request) -> User:
    visitor = Visitor(request)
    if visitor.login is None:
        raise HTTPException(303, headers={"Location": "/login"})
    return User(visitor, visitor.login)


def _counted(request: Request) -> User:
    user = _by_session(request)
    if not user.login.operator:
        visits.count(user.visitor.logins.store, user.login.name, user.visitor.today)
    return user


def _operator(request: Request) -> User:
    user = _by_session(request)
    if not user.login.operator:
        raise HTTPException(403, "This page is the operator's.")
    return user


_bearer = HTTPBearer(auto_error=False, scheme_name="token", description="Made on your account page.")


def _by_token(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> User:
    visitor = Visitor(request)
    if given is None or (login := visitor.logins.holder("token", given.credentials)) is None:
        message = "Send a valid token in the header  Authorization: Bearer TOKEN"
        raise HTTPException(401, message, headers={"WWW-Authenticate": "Bearer"})
    return User(visitor, login)


def refuse_forged(request: Request, form_token: Annotated[str, Form()] = "") -> None:
    """A form must come from one of our own pages: only they hold the token that goes with the cookie."""
    from_here = request.headers.get("sec-fetch-site", "same-origin") in ("same-origin", "none")
    if not (from_here and hmac.compare_digest(form_token.encode(), Visitor(request).form_token.encode())):
        raise HTTPException(403, "This form is out of date, or came from another site. Open the page again.")


Anyone = Annotated[Visitor, Depends(Visitor)]
LoggedIn = Annotated[User, Depends(_by_session)]
Counted = Annotated[User, Depends(_counted)]  # logged in, and for a member counted as a visit
Operator = Annotated[User, Depends(_operator)]
Client = Annotated[User, Depends(_by_token)]
Field = Annotated[str, Form()]
GENUINE = [Depends(refuse_forged)]
