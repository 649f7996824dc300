"""A member's own pages."""

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse
from markupsafe import Markup

from energy_pipeline.community.documents import as_csv, interval_table, statement_html
from energy_pipeline.web.portal import drawing
from energy_pipeline.web.portal.access import Counted, LoggedIn

router = APIRouter()

MONTHS_DRAWN = 12


@router.get("/")
def today(user: Counted) -> Response:
    if user.login.operator:
        return RedirectResponse("/operator/overview", 303)
    visitor, own = user.visitor, user.own
    days = [
        (
            advice,
            drawing.day_charts(
                advice.day, own.typical_kw.get(advice.day.day), visitor.now, visitor.about.zone
            ),
        )
        for advice in user.advice()
    ]
    return visitor.page("today", days=days, own=own)


@router.get("/months")
def months(user: Counted) -> Response:
    drawn = user.own.months[-MONTHS_DRAWN:]
    return user.visitor.page(
        "months",
        own=user.own,
        sufficiency=drawing.share_chart(drawn, "self_sufficiency"),
        consumption=drawing.share_chart(drawn, "self_consumption"),
        sources=drawing.sources_chart(drawn),
    )


@router.get("/statements")
def statements(user: Counted) -> Response:
    return user.visitor.page("statements", own=user.own)


@router.get("/statements/{month}")
def statement(user: Counted, month: str) -> Response:
    found = user.statement(month)
    body = Markup(statement_html(found, whole_page=False))
    return user.visitor.page("statement", body=body, month=found.figures.month, own=user.own)


@router.get("/readings.csv")
def download_readings(user: LoggedIn, month: str | None = None) -> Response:
    """One month's readings, or all."""
    table = interval_table(user.readings(month))
    name = f"readings-{month}.csv" if month else "readings.csv"  # only a month that has readings gets here
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(as_csv(table), media_type="text/csv", headers=headers)
