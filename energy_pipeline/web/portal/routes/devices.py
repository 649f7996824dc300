"""Setpoints for a controller, and planning again. Neither opens the warehouse."""

from datetime import datetime
from typing import Annotated

import pandas as pd
from fastapi import APIRouter, Depends, HTTPException
from pydantic import BaseModel, ConfigDict, Field

from energy_pipeline.errors import ArgumentError, FullDiskError, InputError
from energy_pipeline.plan.current_setpoints import Setpoint, current_setpoints
from energy_pipeline.project import Project
from energy_pipeline.web.portal.access import TokenUser

router = APIRouter(prefix="/api/v1", responses={401: {"description": "No valid token was sent."}})


class Setpoints(BaseModel):
    setpoints: list[Setpoint] = Field(description="One for each device, and one for the curtailable plants.")


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    state: dict[str, str] = Field({}, description='By device, like {"store": "55%", "van": "plugged"}.')


class Replanned(Setpoints):
    issued_at: datetime = Field(description="When the plan was made.")
    status: str = Field(description="optimal, not_proven, infeasible or failed.")
    text: str = Field(description="The plan in a sentence or, where there is none, the cause.")
    shortfall: str | None = Field(description="The needs that it cannot meet.")


def _project(user: TokenUser) -> Project:
    if not user.login.operator:
        raise HTTPException(403, "The devices are the operator's. A member's token cannot see or plan them.")
    portal = user.context.portal
    if not (site := portal.site.current()).plan:
        raise HTTPException(404, "This site has no plan.")
    return Project(site, portal.home)


Operated = Annotated[Project, Depends(_project)]


@router.get("/setpoints")
def setpoints(user: TokenUser, project: Operated) -> Setpoints:
    """What each device is to do now, and until when. For an operator's token."""
    return Setpoints(setpoints=current_setpoints(project.site, project.home, user.context.now))


@router.post("/replan")
def replan(user: TokenUser, project: Operated, request: Request | None = None) -> Replanned:
    """Plans again from now. For an operator's token. It answers 409 if no forecast reaches to the present."""
    from energy_pipeline.plan.replanning import NoForecastError, replan_live

    now = pd.Timestamp(user.context.now).tz_convert("UTC")
    try:
        tables = replan_live(project, now, request.state if request else {})
    except InputError as error:
        codes = {ArgumentError: 422, NoForecastError: 409, FullDiskError: 507}
        raise HTTPException(codes.get(type(error), 503), str(error)) from None
    assert tables
    summary = tables["out_plan_summaries"].iloc[0]
    return Replanned(
        issued_at=summary.issued_at.tz_convert(project.site.timezone),
        status=summary.status,
        text=summary.text,
        shortfall=summary.shortfall,
        setpoints=current_setpoints(project.site, project.home, now),
    )
