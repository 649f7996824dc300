"""The maintenance around `run` and `backfill`, for a site that has no daemon."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import dagster as dg

from energy_pipeline.defs.launch import launch, open_instance
from energy_pipeline.defs.maintenance.alerts import message
from energy_pipeline.defs.maintenance.catching_up import gaps
from energy_pipeline.defs.maintenance.routine import run_maintenance
from energy_pipeline.defs.maintenance.webhook import post
from energy_pipeline.errors import ArgumentError, InputError
from energy_pipeline.project import Project

log = logging.getLogger(__name__)


def catch_up(project: Project) -> None:
    """Replays what was missed before the newest live issues."""
    zone = project.site.timezone
    with open_instance(project) as instance:
        found = gaps(project, instance)
    for gap in found:
        since = f"{gap.issues[0].tz_convert(zone):%Y-%m-%d %H:%M}"
        log.info("Catching up on %s: %d missed since %s.", gap.forecast, len(gap.issues), since)
        launch(project, *gap.months(zone), gap.tags)


@contextmanager
def with_maintenance(project: Project) -> Iterator[None]:
    """Runs the maintenance when the block ends, however it ends. It never changes the command's outcome."""
    began = datetime.now(UTC)
    try:
        yield
    except Exception as error:
        if project.site.webhook and not (isinstance(error, ArgumentError) or _failed_since(project, began)):
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            post(project.site.webhook, message(project.site, cause, []))
        raise
    finally:
        try:
            if (project.home / "dagster").is_dir():
                with open_instance(project) as instance:
                    run_maintenance(project, instance)
        except Exception as error:
            log.warning("Reporting failures and pruning are left to the next run: %s", error)


def _failed_since(project: Project, moment: datetime) -> bool:
    """Whether Dagster has a failed run on record. On a full disk, it cannot."""
    with suppress(Exception), open_instance(project) as instance:
        failed = dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE], updated_after=moment)
        return instance.get_runs_count(failed) > 0
    return False
