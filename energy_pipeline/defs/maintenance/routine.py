"""The chores between runs, which each command does as it ends and the daemon once a minute."""

import dagster as dg
from filelock import FileLock

from energy_pipeline.defs.instance import cancel_orphaned_runs, fail_abandoned
from energy_pipeline.defs.maintenance.alerts import tell_of_failures
from energy_pipeline.defs.maintenance.pruning import prune
from energy_pipeline.project import Project

LONGEST_WAIT_SECONDS = 30


def run_maintenance(project: Project, instance: dg.DagsterInstance) -> None:
    """One process at a time, so that no failure is reported twice."""
    with FileLock(project.home / "upkeep.lock", timeout=LONGEST_WAIT_SECONDS):
        fail_abandoned(instance)
        cancel_orphaned_runs(instance)
        tell_of_failures(project, instance)
        prune(project, instance)
