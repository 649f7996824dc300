"""The maintenance around `run` and `backfill`, for a site that has no daemon."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from energy_pipeline.defs.launch import launch, open_instance
from energy_pipeline.defs.maintenance.catching_up import gaps
from energy_pipeline.defs.maintenance.routine import tidy_up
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
    try:
        yield
    finally:
        try:
            if (project.home / "dagster").is_dir():
                with open_instance(project) as instance:
                    tidy_up(project, instance)
        except Exception as error:
            log.warning("Tidying up and pruning are left to the next run: %s", error)
