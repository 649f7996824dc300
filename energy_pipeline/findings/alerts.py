"""Telling the webhook of each failed run, and once of each new error or warning."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock

from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing
from energy_pipeline.findings.run_log import MAX_CHARACTERS, TRIED_FOR, Run, RunLog
from energy_pipeline.findings.status import finding_as_json, iso_time
from energy_pipeline.findings.terminal import most_pressing, printable
from energy_pipeline.findings.webhook import post
from energy_pipeline.project import Project
from energy_pipeline.quality.checks.lags import KIND as FRESHNESS
from energy_pipeline.quality.checks.lags import WHOLE_SOURCE
from energy_pipeline.quality.checks.results import STAGE as CHECKS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.findings import Finding, open_findings
from energy_pipeline.warehouse.records import finished_with

LONGEST_WAIT_SECONDS = 30
MAX_LINES = 10
MAX_LISTED = 200  # in the message's fields
MORE = "The report lists more."

# By a finding's key: None once it is told, or else the time of the first try.
Tried = dict[str, str | None]


def tell_webhook(project: Project) -> None:
    """Sends what the webhook has not been told. One process at a time, so that nothing is told twice."""
    site, log, now = project.site, RunLog(project.home), datetime.now(UTC)
    if not site.webhook:
        if log.read().untold:
            with log.changing() as runs:
                runs.untold = []
        return
    with FileLock(project.folder("runs") / "alerts.lock", timeout=LONGEST_WAIT_SECONDS):
        runs, findings, file = log.read(), _standing(project), project.home / "runs" / "told.json"
        before = _recall(file)
        tried = _carried_on(project, before, findings, now)
        new = [finding for finding in findings or () if tried[_key(finding)]]
        failed = [run for run in runs.untold if run.ended_at > now - TRIED_FOR]
        last = Run(run_id=runs.last and runs.last.run_id, ended_at=now)
        for run in failed or [last] * bool(new):
            if not post(site.webhook, message(site, run, new)):
                break
            tried, new = tried | dict.fromkeys(map(_key, new)), []
            with log.changing() as current:
                current.untold = [each for each in current.untold if each != run]
        if tried != before:
            with replacing(file) as scratch:
                scratch.write_text(json.dumps(tried), encoding="utf-8")
        if findings is not None:
            _earlier_file(project).unlink(missing_ok=True)


def message(site: Site, run: Run, findings: Sequence[Finding]) -> dict[str, Any]:
    """`text` is for a chat, and the other fields for a program."""
    heading = f"a run failed.\n{run.error}" if run.error else "something needs attention."
    text, shown = f"{printable(site.name)}: {heading}"[:MAX_CHARACTERS], 0
    for finding in most_pressing(findings, MAX_LINES):
        line = printable(f"{finding.kind}, {finding.subject}: {finding.message}")
        if shown and len(text) + len(line) + len(MORE) + 2 > MAX_CHARACTERS:
            break
        text, shown = f"{text}\n{line}", shown + 1
    listed = findings[:MAX_LISTED]
    return {
        "text": (text + f"\n{MORE}" * (shown < len(findings)))[:MAX_CHARACTERS],
        "event": "run_failed" if run.error else "check_failed",
        "site": site.name,
        "run_id": run.run_id,
        "time": iso_time(run.ended_at),
        "error": run.error,
        "checks": [{"check": each.kind, "subject": each.subject, "finding": each.message} for each in listed],
        "findings": [finding_as_json(each) for each in listed],
    }


def _standing(project: Project) -> list[Finding] | None:
    """None before this release has checked the site, or if the warehouse cannot be read."""
    if project.warehouse.path.exists():
        with suppress(InputError), project.warehouse.reading() as db:
            if finished_with(db, CHECKS, FRESHNESS):
                return [finding for finding in open_findings(db) if finding.needs_attention]
    return None


def _key(finding: Finding) -> str:
    return json.dumps(finding.key)


def _recall(file: Path) -> Tried:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(file.read_bytes()))
    return {}


def _carried_on(project: Project, before: Tried, findings: list[Finding] | None, now: datetime) -> Tried:
    """For the findings that stand now. One that has closed is forgotten, and told again if it comes back."""
    if findings is None:
        return before
    tried, earlier = {}, _told_by_earlier_release(project)
    for finding in findings:
        first_try, subjects = before.get(_key(finding), now.isoformat()), earlier.get(finding.kind, {})
        covers_many = finding.kind == "balance" or finding.instance == WHOLE_SOURCE
        was_told = finding.subject in subjects or (covers_many and subjects)
        is_due = first_try and not was_told and datetime.fromisoformat(first_try) > now - TRIED_FOR
        tried[_key(finding)] = first_try if is_due else None
    return tried


def _earlier_file(project: Project) -> Path:
    return project.home / "failing_checks.json"


def _told_by_earlier_release(project: Project) -> dict[str, Any]:
    """By check, the subjects for which it failed."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads(_earlier_file(project).read_bytes())["failing"])
    return {}
