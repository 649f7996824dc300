"""The chores between runs, which each command does as it ends and the daemon once a minute."""

import dagster as dg
from filelock import FileLock

from energy_pipeline.defs.instance import cancel_orphaned_runs, fail_abandoned
from energy_pipeline.defs.maintenance.pruning import prune
from energy_pipeline.findings.alerts import tell_webhook
from energy_pipeline.project import Project
from energy_pipeline.service.publisher import publish_once
from energy_pipeline.web.verdict import update_report

LONGEST_WAIT_SECONDS = 30


def run_maintenance(project: Project, instance: dg.DagsterInstance) -> None:
    """The daemon's chores. A command tells of its own end: see api/attending.py."""
    try:
        tidy_up(project, instance)
    finally:
        tell_webhook(project)
        update_report(project.home)
        publish_once(project)


def tidy_up(project: Project, instance: dg.DagsterInstance) -> None:
    with FileLock(project.home / "upkeep.lock", timeout=LONGEST_WAIT_SECONDS):
        fail_abandoned(instance)
        cancel_orphaned_runs(instance)
        prune(project, instance)
