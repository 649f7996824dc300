"""The maintenance around `run` and `backfill`, for a site that has no daemon."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from energy_pipeline.defs.launch import Opened, launch, open_instance
from energy_pipeline.defs.maintenance.catching_up import gaps
from energy_pipeline.defs.maintenance.routine import tidy_up
from energy_pipeline.project import Project

log = logging.getLogger(__name__)


def catch_up(project: Project, opened: Opened) -> None:
    """Replays what was missed before the newest live issues."""
    zone = project.site.timezone
    for gap in gaps(project, opened()):
        since = f"{gap.issues[0].tz_convert(zone):%Y-%m-%d %H:%M}"
        log.info("Catching up on %s: %d missed since %s.", gap.forecast, len(gap.issues), since)
        launch(project, *gap.months(zone), gap.tags, opened)


@contextmanager
def with_maintenance(project: Project) -> Iterator[Opened]:
    """Runs the maintenance when the block ends, however it ends. It never changes the command's outcome.

    The block shares the Dagster instance with it, which takes a tenth of a second to open.
    """
    with ExitStack() as stack:
        opened = cache(lambda: stack.enter_context(open_instance(project)))
        try:
            yield opened
        finally:
            try:
                if (project.home / "dagster").is_dir():
                    tidy_up(project, opened())
            except Exception as error:
                log.warning("Tidying up and pruning are left to the next run: %s", error)
