"""A member's own pages."""

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse
from markupsafe import Markup

from energy_pipeline.community.documents import interval_table, statement_html
from energy_pipeline.web import formats
from energy_pipeline.web.portal import downloads, member_charts
from energy_pipeline.web.portal.access import CountedUser, SessionUser

router = APIRouter()

MONTHS_DRAWN = 12


@router.get("/")
def today(user: CountedUser) -> Response:
    if user.login.operator:
        return RedirectResponse("/operator/overview", 303)
    context, own = user.context, user.own
    with formats.spoken(context.language):
        days = [
            (advice, member_charts.day_charts(advice, own, context.now, context.about))
            for advice in user.advice()
        ]
    return context.page("today", days=days, own=own)


@router.get("/months")
def months(user: CountedUser) -> Response:
    drawn = user.own.months[-MONTHS_DRAWN:]
    with formats.spoken(user.context.language):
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
    body = Markup(statement_html(found, user.context.language, whole_page=False))
    return user.context.page("statement", body=body, statement=found)


@router.get("/statements/{month}/intervals.csv")
def download_intervals(user: SessionUser, month: str) -> Response:
    """What the statement is the sum of. For a closed month it never changes."""
    return downloads.csv(
        interval_table(user.billed_intervals(user.statement(month))), f"statement-{month}.csv"
    )


@router.get("/invoices")
def invoices(user: CountedUser) -> Response:
    return user.context.page("invoices", own=user.own)


@router.get("/invoices/{number}.pdf")
def download_invoice(user: SessionUser, number: str) -> Response:
    return downloads.invoice(user.context.portal.home, user.invoice(number))


@router.get("/readings.csv")
def download_readings(user: SessionUser, month: str | None = None) -> Response:
    """One month's readings as they were measured, or all."""
    table = interval_table(user.readings(month))  # only a month that has readings gets further
    return downloads.csv(table, f"readings-{month}.csv" if month else "readings.csv")
