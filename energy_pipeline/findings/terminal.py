"""The list as lines of text, for the end of a run and for `status`."""

import logging
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from datetime import datetime

from energy_pipeline.project import HOME, Project
from energy_pipeline.warehouse.findings import SEVERITIES, Finding, local_time, open_findings

log = logging.getLogger(__name__)
MAX_LINES = 12
LEVELS = {"error": logging.ERROR, "warning": logging.WARNING, "notice": logging.INFO}
CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]+")


def log_findings(project: Project, began: datetime) -> None:
    """Logs the open findings at the end of a command that `began` then."""
    with project.warehouse.reading() as db:
        findings = open_findings(db)
    shown = most_pressing(findings, MAX_LINES, new_from=began)
    for finding in shown:
        prefix = "Notice: " if finding.severity == "notice" else ""
        log.log(LEVELS[finding.severity], "%s%s", prefix, as_line(finding, project.site.timezone))
    if findings:
        more = f"And {len(findings) - len(shown):,} more. " if len(findings) > len(shown) else ""
        log.info("%sFor the whole list:  %s", more, status_command(project))


def most_pressing(findings: Sequence[Finding], limit: int, new_from: datetime | None = None) -> list[Finding]:
    """The worst first, and new ones before old. Where some must be left out, each kind gets its turn."""

    def is_old(finding: Finding) -> bool:
        return bool(new_from and finding.opened_at and finding.opened_at < new_from)

    seen: Counter[tuple[str, bool]] = Counter()
    turns = {}
    for finding in findings:
        seen[finding.kind, is_old(finding)] += 1
        turns[finding.key] = seen[finding.kind, is_old(finding)]
    chosen = sorted(findings, key=lambda f: (f.severity == "notice", is_old(f), turns[f.key]))[:limit]
    return sorted(chosen, key=lambda f: (SEVERITIES.index(f.severity), is_old(f), f.kind))


def as_line(finding: Finding, zone: str) -> str:
    since = f" (since {local_time(finding.since, zone)})" if finding.since else ""
    return printable(f"{finding.subject}{since}: {finding.message}")


def printable(text: str) -> str:
    """A file's text on one line, with nothing that a terminal would take for a command."""
    return CONTROL_CHARACTERS.sub(" ", text)


def status_command(project: Project) -> str:
    folder = project.site.folder
    home = [] if project.home == folder / HOME else ["--home", str(project.home)]
    site = folder if project.site.file.name == "site.yaml" else project.site.file
    return shlex.join(["energy-pipeline", "status", str(site), *home])
