"""JSON: the forecasts, the plans and a member's own figures, and a route that takes readings.

Send a token from your account page as `Authorization: Bearer TOKEN`. Times have their UTC offset and mark
an interval's start. A member gets their own series and, in a community of four or more, the totals.
"""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path
from pydantic import BaseModel, Field

from energy_pipeline.web.issues import Issue
from energy_pipeline.web.portal.access import TokenUser
from energy_pipeline.web.portal.documents import (
    About,
    MemberMonth,
    Plan,
    Plans,
    SeriesForecast,
    SeriesNames,
    StatementSummary,
    Window,
)
from energy_pipeline.web.portal.user import User

router = APIRouter(prefix="/api/v1", responses={401: {"description": "No valid token was sent."}})


class Issued(Issue, frozen=True):
    stale: bool = Field(description="The next issue is more than an hour overdue.")


class ListedForecast(Issued, frozen=True):
    series: list[str] = Field(description="Those that this token may read.")


class Forecast(SeriesForecast):
    """One series in the latest issue of a forecast."""

    issue: Issued = Field(description="The issue that these values are of.")


class DayAdvice(BaseModel):
    day: date = Field(description="The local day.")
    label: str = Field(description="Today, Tomorrow, or the date of a day that has passed.")
    sentence: str = Field(description="The advice in English.")
    best: list[Window] = Field(description="When one more kWh costs you least. It has one window, or none.")
    avoid: list[Window] = Field(description="When to use less.")
    cost_per_kwh: float | None = Field(description="Of one more kWh in the best time. Null without prices.")
    saving_per_kwh: float | None = Field(description="By how much that is below the day's mean.")
    generation_kwh: float | None = Field(
        description="Null if withheld, or if the day is only partly forecast."
    )


class WhenToUse(BaseModel):
    issue: Issued | None = Field(description="The forecast that it rests on. Null before the first.")
    good_time_now: bool = Field(description="Whether the present lies in a best time.")
    days: list[DayAdvice] = Field(description="Today and tomorrow, as far as they are forecast.")


class CurrentPlans(BaseModel):
    stale: bool = Field(description="No plan reaches to the present, or its forecast is stale.")
    plans: list[Plan] = Field(description="The latest plan, after the one in force until it starts.")


class Me(BaseModel):
    name: str = Field(description="The login's name.")
    role: Literal["member", "operator"] = Field(description="member or operator.")
    site: str = Field(description="The site's name.")
    timezone: str = Field(description="The zone of its days and months.")


class Reading(BaseModel):
    starts_at: datetime = Field(description="The interval's start.")
    meter: str = Field(description="The series' name.")
    kind: str = Field(description="demand, net, solar, wind or generation.")
    measured_kwh: float | None = Field(description="Null in a gap.")
    corrected_kwh: float | None = Field(description="The operator's correction, which is billed instead.")
    estimated: bool = Field(description="Estimated by the utility, or spread over a counter's gap.")
    mask_reason: str | None = Field(description="Why the reading is doubted.")


@router.get("/advice")
def advice(user: TokenUser) -> WhenToUse:
    """When to use electricity today and tomorrow."""
    found, now = user.advice(), user.context.now
    return WhenToUse(
        issue=next((Issued(**_issued(user, issue)) for issue in user.context.about.issues), None),
        good_time_now=any(
            each.best and each.best.window.starts_at <= now < each.best.window.ends_at for each in found
        ),
        days=[
            DayAdvice(
                day=each.day.day,
                best=[each.best.window] if each.best else [],
                avoid=[each.avoid] if each.avoid else [],
                cost_per_kwh=round(each.best.cost, 4) if each.best and each.is_priced else None,
                saving_per_kwh=round(each.best.saving, 4) if each.best and each.is_priced else None,
                label=each.label,
                sentence=each.sentence,
                generation_kwh=each.day.generation.kwh if each.day.generation else None,
            )
            for each in found
        ],
    )


@router.get("/forecasts")
def forecasts(user: TokenUser) -> list[ListedForecast]:
    """The latest issue of each forecast, and the series that you may read."""
    return [
        ListedForecast(
            **_issued(user, issue),
            series=list(filter(user.may_read, user.context.require(SeriesNames, issue.forecast).names)),
        )
        for issue in user.context.require(About).issues
    ]


@router.get("/forecasts/{forecast}/{series:path}")
def forecast(
    user: TokenUser,
    forecast: Annotated[str, Path(description="The forecast's name.")],
    series: Annotated[str, Path(description="The series' name.")],
) -> Forecast:
    """One series in the latest issue of a forecast, such as total_generation."""
    missing = "No such forecast and series is open to you. /api/v1/forecasts lists those that are."
    issue = next((issue for issue in user.context.about.issues if issue.forecast == forecast), None)
    if issue is None or not user.may_read(series):
        raise HTTPException(404, missing)
    found = user.context.require(SeriesForecast, f"{forecast}/{series}", missing)
    return Forecast(**dict(found), issue=Issued(**_issued(user, issue)))


@router.get("/plans")
def plans(user: TokenUser) -> CurrentPlans:
    """The site's plan for shifting demand and running its battery."""
    if not user.may_read_totals:
        raise HTTPException(403, "With so few members, the plan would show what the others use.")
    context = user.context
    found = context.require(Plans).plans
    ended = not found or found[-1].ends_at <= context.now
    return CurrentPlans(
        stale=ended or any(i.stale_at(context.now) for i in context.about.issues[:1]), plans=found
    )


@router.get("/me")
def me(user: TokenUser) -> Me:
    """Whose token this is."""
    about, role = user.context.about, "operator" if user.login.operator else "member"
    return Me.model_validate(
        {"name": user.login.name, "role": role, "site": about.name, "timezone": about.zone}
    )


@router.get("/me/months")
def my_months(user: TokenUser) -> list[MemberMonth]:
    """Your energy in each month, the earliest first."""
    return user.own.months


@router.get("/me/statements")
def my_statements(user: TokenUser) -> list[StatementSummary]:
    """What each of your statements comes to, the latest first."""
    return user.own.statements


@router.get("/me/readings/{month}")
def my_readings(user: TokenUser, month: Annotated[str, Path(description="Like 2024-03.")]) -> list[Reading]:
    """Your meters' readings in one local month."""
    rows = user.readings(month)
    return [Reading(**row) for row in rows.astype(object).where(rows.notna(), None).to_dict("records")]


def _issued(user: User, issue: Issue) -> dict[str, Any]:
    return {**dict(issue), "stale": issue.stale_at(user.context.now)}
