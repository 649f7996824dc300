"""The operator's pages: the report's chapters, the live sources, and the members with their visits."""

from datetime import timedelta
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Response

from energy_pipeline.ingest.inbox.findings import live_findings
from energy_pipeline.ingest.inbox.newest import newest_values
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.web import charts
from energy_pipeline.web.portal import visits
from energy_pipeline.web.portal.access import OperatorUser
from energy_pipeline.web.portal.documents import Chapter, Roster
from energy_pipeline.web.verdict import Standing, verdict

router = APIRouter(prefix="/operator")

DAYS = 30
PAGE_SIZE, LIVE_ROWS = 50, 200


@router.get("/members")
def members(user: OperatorUser, find: str = "", page: str = "1") -> Response:
    context, store = user.context, user.context.logins.store
    if not context.about.community:
        raise HTTPException(404, "This site has no community.")
    roster = (context.find(Roster) or Roster(members={})).members
    states = {login.name: state for login, state in context.logins.states().items() if not login.operator}
    names = [name for name in roster | states if find.strip().casefold() in name.casefold()]
    pages = {str(i // PAGE_SIZE + 1): names[i : i + PAGE_SIZE] for i in range(0, len(names), PAGE_SIZE)}
    days = [context.today - timedelta(days=back) for back in reversed(range(DAYS))]
    by_day = visits.by_day(store, days[0])
    came = [charts.Bars("", [by_day[day] for day in days], "teal")]
    return context.page(
        "members",
        roster=roster,
        states=states,
        visits=visits.by_member(store, days[0]),
        chart=charts.columns(
            "Members who looked, each day", [f"{d.day} {d:%b}" for d in days], came, unit=""
        ),
        days=DAYS,
        find=find,
        pages=pages,
        page=page if page in pages else "1",
    )


@router.get("/live")
def live(user: OperatorUser, follow: str = "") -> Response:
    context = user.context
    site, home = context.portal.site.current(), context.portal.home
    if not site.live_sources:
        raise HTTPException(404, "This site has no live source.")
    with Inbox.opened(home) as inbox:
        findings = live_findings(site, inbox, context.now.timestamp())
    rows = [(route.source.address, newest) for route, newest in newest_values(site, home)]
    rows.sort(key=lambda row: (row[1].at, row[1].name) if len(rows) > LIVE_ROWS else row[1].name)
    shown = {"rows": rows, "findings": findings[:PAGE_SIZE], "shown": LIVE_ROWS}
    return context.page("live", follows=bool(follow), local=ZoneInfo(context.about.zone), **shown)


@router.get("/{chapter}")
def chapter(user: OperatorUser, chapter: str) -> Response:
    missing = "This site has nothing to show here yet."
    context = user.context
    found, standing = context.require(Chapter, chapter, missing), context.find(Standing)
    said = (
        verdict(context.portal.home, standing, context.now, is_brief=chapter != "overview")
        if standing
        else ""
    )
    return context.page("chapter", name=chapter, chapter=found, verdict=said)
