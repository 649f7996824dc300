"""What the webhook is told. It is read from Dagster's record of each run, wherever the steps ran."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import dagster as dg

from energy_pipeline.defs.maintenance.webhook import post
from energy_pipeline.defs.runs import LIVE_TAG
from energy_pipeline.files import replacing
from energy_pipeline.project import Project
from energy_pipeline.site.settings import Site

FORMAT = 1
SEEN_TAG = ".dagster/energy-pipeline-seen"  # with this prefix, the UI hides it
TRIED_FOR = timedelta(days=1)
ENDED = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE]
ABOUT_INTERVALS = {"balance"}  # its subjects are times, so nearly every run would have new ones
MAX_LINES = 10
MAX_CHARACTERS = 2000

# By check and subject: whether a live run saw it fail.
Failing = dict[str, dict[str, bool]]


@dataclass(frozen=True)
class Finding:
    check: str
    subject: str
    finding: str

    @property
    def topic(self) -> str:
        """The key by which repeated findings are told apart from new ones."""
        return "" if self.check in ABOUT_INTERVALS else self.subject


def tell_of_failures(project: Project, instance: dg.DagsterInstance) -> None:
    """One message for each run that failed, or in which a check began to fail. Needs the upkeep lock."""
    recent = dg.RunsFilter(statuses=ENDED, updated_after=datetime.now(UTC) - TRIED_FOR)
    for record in instance.get_run_records(recent, order_by="update_timestamp", ascending=True):
        run = record.dagster_run
        if run.tags.get(SEEN_TAG) == run.run_id:  # a re-execution inherits its parent's tags
            continue
        if project.site.webhook and not _tell(project, instance, record):
            return
        instance.add_run_tags(run.run_id, {SEEN_TAG: run.run_id})


def message(site: Site, error: str | None, findings: list[Finding], **about: Any) -> dict[str, Any]:
    """`text` is for a chat, and the other fields for a program."""
    lines = [f"{found.check}, {found.subject}: {found.finding}" for found in findings[:MAX_LINES]]
    if len(findings) > MAX_LINES:
        lines.append("The report lists more.")
    heading = f"a run failed.\n{error}" if error else "a check of the readings failed."
    return {
        "text": "\n".join([f"{site.name}: {heading}", *lines])[:MAX_CHARACTERS],
        "event": "run_failed" if error else "check_failed",
        "site": site.name,
        "run_id": None,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "error": error,
        "checks": [vars(found) for found in findings],
    } | about


def _tell(project: Project, instance: dg.DagsterInstance, record: dg.RunRecord) -> bool:
    """Whether this run is dealt with."""
    run, site, file = record.dagster_run, project.site, project.home / "failing_checks.json"
    before, checks = _recall(file), _checks(instance, run)
    new = [f for found in checks.values() for f in found if f.topic not in before.get(f.check, {})]
    if site.webhook and (new or run.is_failure):
        error = _cause(instance, run) if run.is_failure else None
        ended = record.update_timestamp.isoformat(timespec="seconds")
        if not post(site.webhook, message(site, error, new, run_id=run.run_id, time=ended)):
            return False
    if (after := _still_failing(before, checks, live=LIVE_TAG in run.tags)) != before:
        with replacing(file) as scratch:
            scratch.write_text(json.dumps({"format": FORMAT, "failing": after}), encoding="utf-8")
    return True


def _recall(file: Path) -> Failing:
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (stored := json.loads(file.read_bytes()))["format"] == FORMAT:
            return stored["failing"]
    return {}


def _still_failing(before: Failing, checks: dict[str, list[Finding]], *, live: bool) -> Failing:
    """Only a live run judges freshness at the present, so only a live run can clear what one found."""
    after = dict(before)
    for check, findings in checks.items():
        held = {topic: True for topic, seen_live in before.get(check, {}).items() if seen_live and not live}
        after[check] = {found.topic: live for found in findings} | held
    return after


def _checks(instance: dg.DagsterInstance, run: dg.DagsterRun) -> dict[str, list[Finding]]:
    """Each check that the run made, with what failed it."""
    checks = {}
    for entry in instance.all_logs(run.run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION):
        result = entry.get_dagster_event().asset_check_evaluation_data
        table = result.metadata.get("failing_rows")
        rows = [row.data for row in table.records] if isinstance(table, dg.TableMetadataValue) else []
        checks[result.check_name] = [
            Finding(result.check_name, str(row["subject"]), str(row["finding"])) for row in rows
        ]
    return checks


def _cause(instance: dg.DagsterInstance, run: dg.DagsterRun) -> str:
    """The first error, without Dagster's wrapping. An error in site.yaml arrives as an engine event."""
    kind = dg.DagsterEventType
    text = "No cause was recorded."
    for entry in instance.all_logs(
        run.run_id, of_type={kind.STEP_FAILURE, kind.ENGINE_EVENT, kind.RUN_FAILURE}
    ):
        event = entry.get_dagster_event()
        if error := getattr(event.event_specific_data, "error", None):
            while error.cause and (error.cls_name or "").startswith("Dagster"):
                error = error.cause
            text = re.sub(r"^energy_pipeline\.[\w.]+: ", "", error.message)
            break
        if event.is_job_failure:
            text = event.message or text
    return text.strip()[:MAX_CHARACTERS]
