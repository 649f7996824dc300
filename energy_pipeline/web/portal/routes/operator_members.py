"""The operator's page of the members: their logins and visits, invitations and resets."""

from datetime import timedelta

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import RedirectResponse

from energy_pipeline.errors import InputError
from energy_pipeline.web import charts
from energy_pipeline.web.portal import visits
from energy_pipeline.web.portal.access import CSRF_PROTECTED, FormField, OperatorUser
from energy_pipeline.web.portal.documents import Roster
from energy_pipeline.web.portal.invitations import link, login_for, members_of
from energy_pipeline.web.portal.logins import INVITATION_LIFETIME
from energy_pipeline.web.portal.paging import Page
from energy_pipeline.web.portal.routes.operator_actions import submit

router = APIRouter(prefix="/operator/members")

DAYS = 30


@router.get("")
def members(user: OperatorUser, find: str = "", page: str = "1", made: str = "") -> Response:
    context, store = user.context, user.context.logins.store
    if not context.about.community:
        raise HTTPException(404, "This site has no community.")
    roster, listed = (
        (context.shared(Roster) or Roster(members={})).members,
        dict.fromkeys(members_of(context.site)),
    )
    states = {login.name: state for login, state in context.logins.states().items() if not login.operator}
    names = [name for name in listed | roster | states if find.strip().casefold() in name.casefold()]
    days = [context.today - timedelta(days=back) for back in reversed(range(DAYS))]
    by_day, shown = visits.by_day(store, days[0]), Page.asked(page, len(names))
    came = [charts.Bars("", [by_day[day] for day in days], "teal")]
    secret = context.recall(made)
    invited = context.logins.authenticate("invitation", secret) if secret else None
    return context.page(
        "members",
        roster=roster,
        listed=listed,
        states=states,
        visits=visits.by_member(store, days[0]),
        chart=charts.columns(
            "Members who looked, each day", [f"{d.day} {d:%b}" for d in days], came, unit=""
        ),
        days=DAYS,
        find=find,
        names=shown.of(names),
        page=shown,
        invited=invited,
        link=link(secret, context.site.portal_url or str(context.request.base_url)),
        link_days=INVITATION_LIFETIME.days,
    )


@router.post("/{kind}", dependencies=CSRF_PROTECTED)
def invite(user: OperatorUser, kind: str, member: FormField = "") -> Response:
    """Done at once: its link is a secret, which the log of actions must not hold."""
    context = user.context
    if kind not in ("invite", "reset"):
        raise HTTPException(404)
    try:
        login = login_for(context.site, member, operator=False)
        secret = context.logins.invite(login) if kind == "invite" else context.logins.reset(member)
    except InputError as error:
        raise HTTPException(400, str(error)) from None
    submit(user, kind, {"member": member}, context.new_form_id())
    return RedirectResponse(f"/operator/members?made={context.remember(secret)}", 303)
