"""The operator's first page, with the findings, and the report's other chapters."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import RedirectResponse

from energy_pipeline.web.portal.access import CSRF_PROTECTED, FormField, OperatorUser
from energy_pipeline.web.portal.documents import Chapter
from energy_pipeline.web.portal.paging import Page
from energy_pipeline.web.portal.request_context import RequestContext
from energy_pipeline.web.portal.routes.operator_actions import submit
from energy_pipeline.web.portal.site_documents import Findings
from energy_pipeline.web.verdict import Standing, verdict

router = APIRouter(prefix="/operator")

OVERVIEW, FINDINGS_ON_A_PAGE, LONGEST_NOTE = "/operator/overview", 15, 500


@router.get("")
def start(user: OperatorUser) -> Response:
    return RedirectResponse(OVERVIEW, 303)


@router.get("/overview")
def overview(user: OperatorUser, page: str = "") -> Response:
    """Findings that need a person come first, then those that one has acknowledged, and then the notices."""
    context = user.context
    notes = {
        each.fields["key"]: each
        for each in reversed(context.portal.worker.actions.find("kind = 'acknowledge'"))
    }
    found = (context.shared(Findings) or Findings(findings=[])).findings
    findings = sorted(found, key=lambda each: (each.severity == "notice", each.key in notes))
    shown = Page.asked(page, len(findings), FINDINGS_ON_A_PAGE)
    sections = (context.shared(Chapter, "overview") or Chapter(sections=[])).sections
    return context.page(
        "overview",
        verdict=_verdict(context, is_brief=False),
        findings=shown.of(findings),
        notes=notes,
        page=shown,
        longest_note=LONGEST_NOTE,
        sections=[section for section in sections if section.name != "warnings"],
    )


@router.post("/findings", dependencies=CSRF_PROTECTED)
def acknowledge(
    user: OperatorUser, key: FormField = "", note: FormField = "", once: FormField = ""
) -> Response:
    findings = user.context.require_shared(Findings).findings
    if not (found := next((each for each in findings if each.key == key), None)):
        raise HTTPException(404, "This finding has closed or changed meanwhile.")
    if not (note := " ".join(note.split())[:LONGEST_NOTE]):
        raise HTTPException(400, "Write a note: what was done about it, or why it can wait.")
    fields = {"key": key, "kind": found.kind.replace("_", " "), "subject": found.subject, "note": note}
    submit(user, "acknowledge", fields, once)
    return RedirectResponse(OVERVIEW, 303)


@router.get("/{chapter}")
def chapter(user: OperatorUser, chapter: str) -> Response:
    found = user.context.require_shared(Chapter, chapter, "This site has nothing to show here yet.")
    return user.context.page(
        "chapter", name=chapter, chapter=found, verdict=_verdict(user.context, is_brief=True)
    )


def _verdict(context: RequestContext, *, is_brief: bool) -> str:
    standing = context.shared(Standing)
    return verdict(context.portal.home, standing, context.now, is_brief=is_brief) if standing else ""
