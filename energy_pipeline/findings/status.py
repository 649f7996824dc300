"""The state of a site, for `status`. It changes nothing, and whatever stands in its way is a finding."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from energy_pipeline.errors import InputError
from energy_pipeline.findings.run_findings import OUT_OF_DATE, RUN_AGAIN, next_run_due, run_findings
from energy_pipeline.findings.run_log import Run, RunLog
from energy_pipeline.project import REPORT, Project
from energy_pipeline.quality.checks.site_clock import ran_live_at
from energy_pipeline.warehouse import versions
from energy_pipeline.warehouse.database import connect
from energy_pipeline.warehouse.faults import explaining_faults
from energy_pipeline.warehouse.findings import SEVERITIES, Finding, open_findings

EXIT_CODES = {"ok": 0, "warning": 1, "error": 2}


@dataclass(frozen=True)
class Status:
    site: str | None
    zone: str
    checked_at: datetime
    findings: list[Finding]  # the worst first
    last_run: Run | None = None
    next_run_due: datetime | None = None

    @property
    def level(self) -> str:
        return next((finding.severity for finding in self.findings if finding.needs_attention), "ok")

    def as_json(self) -> dict[str, Any]:
        run = self.last_run
        return {
            "site": self.site,
            "status": self.level,
            "checked_at": iso_time(self.checked_at),
            "last_run": run and {"ended_at": iso_time(run.ended_at), "live": run.live, "error": run.error},
            "next_run_due": iso_time(self.next_run_due),
            "findings": [finding_as_json(finding) for finding in self.findings],
        }


def finding_as_json(finding: Finding) -> dict[str, Any]:
    fields = ("severity", "kind", "subject", "cause", "effect", "remedy", "message")
    return {name: getattr(finding, name) for name in fields} | {"since": iso_time(finding.since)}


def iso_time(moment: datetime | None) -> str | None:
    return moment.astimezone(UTC).isoformat(timespec="seconds") if moment else None


def site_status(site: Path, home: Path | None) -> Status:
    now = datetime.now(UTC)
    try:
        project = Project.open(site, home)
    except (InputError, OSError) as error:
        finding = Finding(
            "site_file", "site.yaml", str(error), "No run can start.", "Mend the file.", "error", now
        )
        return Status(None, "UTC", now, [finding])
    status = Status(project.site.name, project.site.timezone, now, [])
    try:
        return _with_findings(status, project)
    except Exception as error:  # a monitor must get an answer, whatever is wrong with the files
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        effect, remedy = "The site's state is not known.", "Check the home folder and who may use it."
        return replace(status, findings=[Finding("unreadable", "home", cause, effect, remedy, "error", now)])


def _with_findings(status: Status, project: Project) -> Status:
    site, now, runs = project.site, status.checked_at, RunLog(project.home).read()
    stored, live_at = _stored(project, now)
    has_finished = project.warehouse.path.exists() and (runs.succeeded_at or (project.home / REPORT).exists())
    if not (has_finished or runs.failures):
        cause = f"No run has finished in {project.home}."
        stored.append(
            Finding("never_run", "runs", cause, "Nothing has been checked.", RUN_AGAIN, "error", now)
        )
    due = next_run_due(runs.live_at or live_at, site.schedules, site.timezone)
    findings = [*run_findings(project.home, runs, due, site.timezone, now), *stored]
    findings.sort(key=lambda finding: SEVERITIES.index(finding.severity))
    return replace(status, findings=findings, last_run=runs.last, next_run_due=due)


def _stored(project: Project, now: datetime) -> tuple[list[Finding], datetime | None]:
    """The open findings, and a time at which the site ran live. No warehouse is created or upgraded."""
    path = project.warehouse.path
    if not path.exists():
        return [], None
    with project.warehouse.closed(), explaining_faults(path), connect(path, read_only=True) as db:
        if versions.format_of(db, path) == versions.MIGRATIONS.format:
            return open_findings(db), ran_live_at(db)
    cause = "The site has not run since energy-pipeline was upgraded."
    return [Finding("not_upgraded", "runs", cause, OUT_OF_DATE, RUN_AGAIN, since=now)], None
