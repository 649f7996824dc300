"""The operator's actions: asking for one, and its progress, outcome and files."""

import hashlib
import io
import json
import re
import zipfile
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from energy_pipeline.community.billing import ledger
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.additions import plain_name
from energy_pipeline.project import LEDGER
from energy_pipeline.web.portal import downloads
from energy_pipeline.web.portal.access import CSRF_PROTECTED, FormField, OperatorUser, check_csrf
from energy_pipeline.web.portal.actions.kinds import KINDS
from energy_pipeline.web.portal.actions.log import FILES_KEPT_DAYS, Action
from energy_pipeline.web.portal.actions.output import blocks
from energy_pipeline.web.portal.actions.worker import CHANGED
from energy_pipeline.web.portal.paging import Page
from energy_pipeline.web.portal.user import User

router = APIRouter(prefix="/operator")

NO_ACTION = "There is no such action."
MOST_WAITING, LISTED_FILES, ALL_FILES = 20, 12, "all.zip"


async def _fields(request: Request) -> dict[str, str]:
    form = await request.form(max_files=1, max_fields=20)
    texts = {name: value for name, value in form.items() if isinstance(value, str) and name != "form_token"}
    return {
        name: "".join(c if c.isprintable() else " " for c in text).strip() for name, text in texts.items()
    }


def submit(user: User, kind: str, fields: dict[str, str], once: str, upload: bytes | None = None) -> int:
    """The same `once` with the same fields and file is the same action."""
    worker, content = user.context.portal.worker, json.dumps([once, kind, fields]).encode() + (upload or b"")
    if KINDS[kind].command and len(worker.actions.pending()) >= MOST_WAITING:
        raise HTTPException(429, f"{MOST_WAITING} actions are waiting. Ask again when they are done.")
    try:
        number = worker.actions.add(
            hashlib.sha256(content).hexdigest(), kind, fields, user.login.name, upload
        )
    except InputError as error:
        raise HTTPException(507, str(error)) from None
    worker.wake()
    return number


def _first(user: User, fields: dict[str, str], upload: bytes | None = None) -> Response:
    name, once = fields.pop("kind", ""), fields.pop("once", "") or user.context.new_form_id()
    if not (
        (kind := KINDS.get(name))
        and kind.command
        and kind.is_first
        and kind.takes_file == (upload is not None)
    ):
        raise HTTPException(404, NO_ACTION)
    return _shown(submit(user, name, fields, once, upload))


def _shown(number: int) -> Response:
    return RedirectResponse(f"/operator/actions/{number}", 303)


@router.post("/actions", dependencies=CSRF_PROTECTED)
def ask(user: OperatorUser, fields: Annotated[dict[str, str], Depends(_fields)]) -> Response:
    return _first(user, fields)


@router.post("/uploads/file")
async def upload(user: OperatorUser, request: Request) -> Response:
    """It declares no form field, so that FastAPI reads no body before the login is checked."""
    async with request.form(max_files=1, max_fields=20) as form:
        await run_in_threadpool(check_csrf, request, str(form.get("form_token", "")))
        if not isinstance(file := form.get("file"), UploadFile) or not (content := await file.read()):
            raise HTTPException(400, "No file was chosen, or it is empty.")
        fields = await _fields(request) | {"file": plain_name(file.filename or "")}
    return await run_in_threadpool(_first, user, fields, content)


@router.get("/actions")
def actions(user: OperatorUser, page: str = "1") -> Response:
    log = user.context.portal.worker.actions
    shown = Page.asked(page, log.count())
    return user.context.page(
        "actions", page=shown, actions=log.find("true", limit=shown.size, offset=shown.offset)
    )


@router.get("/actions/{number}")
def action(user: OperatorUser, number: str) -> Response:
    worker, found = user.context.portal.worker, _action(user, number)
    worker.wake()
    files, withdrawn = _files(user, found)
    output = worker.actions.output(found)
    kept = {name: value for name, value in found.fields.items() if name in ("series", "month", "quantity")}
    days = {"first": found.fields.get("start", "")[:10], "last": found.fields.get("end", "")[:10]}
    return user.context.page(
        "action",
        action=found,
        withdrawn=withdrawn,
        output=list(blocks(output)),
        ahead=[each for each in worker.actions.pending() if each.id < found.id],
        offers=_offers(user, found, output),
        files=[name for name in files if len(files) <= LISTED_FILES or not _is_a_members(name)],
        file_count=len(files),
        kept_days=FILES_KEPT_DAYS,
        result=(KINDS[found.kind].page, {name: value for name, value in (kept | days).items() if value}),
    )


def _files(user: User, action: Action) -> tuple[dict[str, Path], list[str]]:
    """Those that it wrote, and the names of the bank files among them that have been withdrawn since."""
    files, home = user.context.portal.worker.actions.files(action), user.context.portal.home
    if not (files and (home / LEDGER).exists()):
        return files, []
    with ledger.opened(home) as own:
        withdrawn = [
            name for (name,) in own.rows("select name from bank_files where withdrawn") if name in files
        ]
    return {name: path for name, path in files.items() if name not in withdrawn}, withdrawn


def _is_a_members(name: str) -> bool:
    return name.endswith(".pdf") and not name.endswith("-summary.pdf")


@router.post("/actions/{number}/next", dependencies=CSRF_PROTECTED)
def follow(user: OperatorUser, number: str, kind: FormField = "") -> Response:
    """What a preview offers happens once, from whichever page or login it is asked for."""
    log, found = user.context.portal.worker.actions, _action(user, number)
    if kind not in _offers(user, found, log.output(found)):
        raise HTTPException(404, NO_ACTION)
    content = log.upload(found)
    if KINDS[kind].takes_file and content is None:
        raise HTTPException(410, f"An upload is kept for {FILES_KEPT_DAYS} days. Upload it again.")
    return _shown(submit(user, kind, found.fields | {"after": str(found.id)}, "", content))


@router.get("/actions/{number}/files/{name}")
def download(user: OperatorUser, number: str, name: str) -> Response:
    files, _ = _files(user, found := _action(user, number))
    if name in files:
        return downloads.attachment(files[name].read_bytes(), name, "application/octet-stream")
    if name != ALL_FILES or not files:
        raise HTTPException(404, "There is no such file.")
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for path in files.values():
            archive.write(path, path.name)
    period = found.fields.get("month") or found.fields.get("year") or found.id
    return downloads.attachment(packed.getvalue(), f"documents-{period}.zip", "application/zip")


def _action(user: User, number: str) -> Action:
    is_number = number.isdecimal() and len(number) < 15
    if not (found := user.context.portal.worker.actions.find("id = ?", int(number)) if is_number else []):
        raise HTTPException(404, NO_ACTION)
    return found[0]


def _offers(user: User, action: Action, output: str) -> dict[str, str]:
    kind = KINDS[action.kind]
    offered = {"done": kind.then, "failed": kind.otherwise}.get(action.state, {})
    if output.startswith(CHANGED):
        return {kind.as_previewed: "Preview it again"}
    if (action.state == "failed" and "--force" not in output) or (
        kind.futile and re.search(kind.futile, output)
    ):
        return {}
    has_invoices = user.context.about.billing
    return {
        name: label
        for name, label in offered.items()
        if has_invoices or not KINDS[name].command.startswith("invoices")
    }
