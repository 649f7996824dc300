"""A member's own pages."""

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse
from markupsafe import Markup

from energy_pipeline.community.documents import as_csv, interval_table, statement_html
from energy_pipeline.web.portal import member_charts
from energy_pipeline.web.portal.access import CountedUser, SessionUser

router = APIRouter()

MONTHS_DRAWN = 12


@router.get("/")
def today(user: CountedUser) -> Response:
    if user.login.operator:
        return RedirectResponse("/operator/overview", 303)
    context, own = user.context, user.own
    days = [
        (
            advice,
            member_charts.day_charts(
                advice.day, own.typical_kw.get(advice.day.day), context.now, context.about.zone
            ),
        )
        for advice in user.advice()
    ]
    return context.page("today", days=days, own=own)


@router.get("/months")
def months(user: CountedUser) -> Response:
    drawn = user.own.months[-MONTHS_DRAWN:]
    return user.context.page(
        "months",
        own=user.own,
        sufficiency=member_charts.share_chart(drawn, "self_sufficiency"),
        consumption=member_charts.share_chart(drawn, "self_consumption"),
        sources=member_charts.sources_chart(drawn),
    )


@router.get("/statements")
def statements(user: CountedUser) -> Response:
    return user.context.page("statements", own=user.own)


@router.get("/statements/{month}")
def statement(user: CountedUser, month: str) -> Response:
    found = user.statement(month)
    body = Markup(statement_html(found, whole_page=False))
    return user.context.page("statement", body=body, month=found.figures.month, own=user.own)


@router.get("/readings.csv")
def download_readings(user: SessionUser, month: str | None = None) -> Response:
    """One month's readings, or all."""
    table = interval_table(user.readings(month))
    name = f"readings-{month}.csv" if month else "readings.csv"  # only a month that has readings gets here
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(as_csv(table), media_type="text/csv", headers=headers)
