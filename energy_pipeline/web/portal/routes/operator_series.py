"""The operator's pages on the data: any series over any days, and the sources."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Response

from energy_pipeline.community.documents import interval_table
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.additions import sources_by_pattern
from energy_pipeline.ingest.inbox.findings import live_findings
from energy_pipeline.ingest.inbox.newest import newest_values
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.quality.entered_corrections import entered_corrections
from energy_pipeline.web.portal import downloads
from energy_pipeline.web.portal.access import OperatorUser
from energy_pipeline.web.portal.documents import MonthFiles
from energy_pipeline.web.portal.paging import Page
from energy_pipeline.web.portal.request_context import RequestContext
from energy_pipeline.web.portal.security import MAX_UPLOAD_BYTES
from energy_pipeline.web.portal.series_view import SeriesView, newest_day
from energy_pipeline.web.portal.site_documents import AllSeries, Sources

router = APIRouter(prefix="/operator")

LIVE_ROWS, LIVE_FINDINGS, TABLE_ROWS = 200, 50, 96
BEFORE, AFTER = timedelta(days=5), timedelta(days=1)  # the newest reading, unless days are chosen
YEARS = range(1970, 2200)


@router.get("/series")
def series(
    user: OperatorUser,
    series: str = "",
    first: str = "",
    last: str = "",
    quantity: str = "",
    forecast: str = "",
    page: str = "",
) -> Response:
    context = user.context
    names, asked = context.require_shared(AllSeries).series, {"series": series, "first": first, "last": last}
    try:
        view = _view(context, series, first, last, quantity, forecast)
        entered = [each for each in entered_corrections(context.site) if each.series == view.entry.name]
    except InputError as error:
        return context.page("series", 400, names=names, asked=asked, view=None, problem=str(error))
    length = view.last - view.first + timedelta(days=1)
    asked = {
        "series": view.entry.name,
        "first": str(view.first),
        "last": str(view.last),
        "quantity": view.quantity,
        "forecast": view.forecast or "",
    }
    shifts = {
        label: asked | {"first": str(view.first + by), "last": str(view.last + by)}
        for label, by in (("Earlier", -length), ("Later", length))
    }
    shown = Page.asked(page, len(view.rows), TABLE_ROWS)
    rows = view.rows.iloc[shown.offset : shown.offset + shown.size]
    return context.page(
        "series",
        names=names,
        asked=asked,
        view=view,
        problem="",
        shifts=shifts,
        entered=entered,
        page=shown,
        is_paged=bool(page),
        rows=list(rows.astype(object).where(rows.notna(), None).itertuples()),
    )


@router.get("/series/values.csv")
def download_values(
    user: OperatorUser,
    series: str = "",
    first: str = "",
    last: str = "",
    quantity: str = "",
    forecast: str = "",
) -> Response:
    try:
        view = _view(user.context, series, first, last, quantity, forecast)
    except InputError as error:
        raise HTTPException(400, str(error)) from None
    table = interval_table(view.rows.reset_index().assign(unit=view.unit))
    return downloads.csv(table, f"{view.entry.name}-{view.first}-{view.last}.csv")


def _view(
    context: RequestContext, name: str, first: str, last: str, quantity: str, forecast: str
) -> SeriesView:
    known, files = context.require_shared(AllSeries).series, context.require_shared(MonthFiles)
    home, zone = context.portal.home, context.about.zone
    if not known:
        raise InputError("No readings have come yet.")
    if (name := name or next(iter(known))) not in known:
        raise InputError(f'There is no series "{name[:80]}". {suggest(name, known)}')
    if first or last:
        start = _day(first) if first else _day(last) - BEFORE - AFTER
        end = _day(last) if last else start + BEFORE + AFTER
    else:
        newest = newest_day(home, files, name, zone) or context.today
        start, end = newest - BEFORE, newest + AFTER
    if end < start:
        raise InputError("The last day is before the first.")
    return SeriesView(home, files, zone, known[name], start, end, quantity, forecast)


def _day(text: str) -> date:
    try:
        if (day := date.fromisoformat(text)).year in YEARS:
            return day
    except ValueError:
        pass
    raise InputError(f'"{text[:40]}" is not a day from {YEARS[0]} to {YEARS[-1]}. Write it like 2024-03-01.')


@router.get("/sources")
def sources(user: OperatorUser) -> Response:
    context = user.context
    found = (context.find(Sources) or Sources(sources=[])).sources
    patterns = list(sources_by_pattern(context.site))
    return context.page("sources", sources=found, patterns=patterns, most_bytes=MAX_UPLOAD_BYTES)


@router.get("/live")
def live(user: OperatorUser, follow: str = "") -> Response:
    context = user.context
    site, home = context.site, context.portal.home
    if not site.live_sources:
        raise HTTPException(404, "This site has no live source.")
    with Inbox.opened(home) as inbox:
        findings = live_findings(site, inbox, context.now.timestamp())
    rows = [(route.source.address, newest) for route, newest in newest_values(site, home)]
    rows.sort(key=lambda row: (row[1].at, row[1].name) if len(rows) > LIVE_ROWS else row[1].name)
    shown = {"rows": rows, "findings": findings[:LIVE_FINDINGS], "shown": LIVE_ROWS}
    return context.page("live", follows=bool(follow), local=ZoneInfo(context.about.zone), **shown)
