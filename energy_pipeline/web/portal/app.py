"""The portal's FastAPI application."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from energy_pipeline.ingest.inbox.store import FILE
from energy_pipeline.languages import translatable
from energy_pipeline.project import Project
from energy_pipeline.site.loading import CurrentSite
from energy_pipeline.web.portal.actions.log import ActionLog
from energy_pipeline.web.portal.actions.worker import Worker
from energy_pipeline.web.portal.documents import About
from energy_pipeline.web.portal.logins import Logins
from energy_pipeline.web.portal.once import OnceMiddleware, Recent
from energy_pipeline.web.portal.request_context import PortalState, RequestContext
from energy_pipeline.web.portal.routes import (
    account,
    api,
    auth,
    devices,
    evcc,
    member,
    operator,
    operator_actions,
    operator_bills,
    operator_members,
    operator_series,
    public,
    push,
)
from energy_pipeline.web.portal.security import SecurityMiddleware
from energy_pipeline.web.rendering import environment
from energy_pipeline.web.snapshot import SnapshotFile

PAGES = (
    public.router,
    auth.router,
    account.router,
    member.router,
    operator_actions.router,
    operator_bills.router,
    operator_members.router,
    operator_series.router,
    operator.router,  # last: it has a route for any chapter
)
TITLES = {
    403: translatable("Not allowed"),
    404: translatable("Nothing here"),
    503: translatable("Not ready yet"),
}
FAILED, NO_PAGE = translatable("That did not work"), translatable("There is no such page.")


def create_app(project: Project, clock: Callable[[], float] = time.time) -> FastAPI:
    """Build the application. It reads the snapshot and the logins, and never opens the warehouse."""
    site, logins = project.site, Logins(project.home, clock)
    worker = Worker(site.file, ActionLog(project.home, clock))

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        # Compile the templates now, or the first concurrent requests would each compile them.
        for name in environment().list_templates(["html"]):
            if not name.startswith("sections/"):
                environment().get_template(name)
        if (project.home / FILE).exists():
            worker.wake()
        yield
        worker.actions.close()
        logins.close()

    # FastAPI's own documentation pages load scripts from another host, so /docs is ours.
    app = FastAPI(
        title="energy-pipeline portal",
        version="1",
        description=api.__doc__,
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
    )
    unpublished = About(
        name=site.name,
        zone=site.timezone,
        community=site.community is not None,
        billing=site.billing is not None,
        has_forecasts=bool(site.forecasts),
    )
    app.state.portal = PortalState(
        project.home,
        unpublished,
        SnapshotFile(project.home),
        logins,
        CurrentSite(site),
        Recent(clock),
        worker,
    )
    app.state.push_limit = push.RateLimit()
    for router in (api.router, devices.router, evcc.router, push.router):
        app.include_router(router)
    for router in PAGES:
        app.include_router(router, include_in_schema=False)
    app.exception_handler(HTTPException)(_error_response)
    app.add_middleware(OnceMiddleware, clock)
    app.add_middleware(SecurityMiddleware)
    return app


def _error_response(request: Request, error: HTTPException) -> Response:
    if error.status_code == 303 and error.headers:
        return RedirectResponse(error.headers["Location"], 303)
    if request.url.path.startswith("/api/"):
        return JSONResponse({"detail": error.detail}, error.status_code, error.headers)
    title = TITLES.get(error.status_code, FAILED)
    message = NO_PAGE if error.detail == "Not Found" else error.detail
    return RequestContext(request).page("problem", error.status_code, title=title, message=message)
