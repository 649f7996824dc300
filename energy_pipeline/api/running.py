"""What `run` and `backfill` do, as commands and as methods. Only calling them loads Dagster."""

import logging
import warnings

import pandas as pd

from energy_pipeline.api.attending import attending
from energy_pipeline.api.nothing_new import RunNote
from energy_pipeline.project import REPORT, Project
from energy_pipeline.site.clock import Month

log = logging.getLogger(__name__)


def run_site(project: Project, at: pd.Timestamp | None) -> None:
    """A live run, which also catches up on missed issues, or a replay of the moment `at`."""
    with attending(project, live=at is None):
        note = RunNote.begin(project, at)
        if note.has_nothing_to_do():
            planned = ", so nothing was planned" if project.site.plan else ""
            log.info("Nothing is new%s. The report is at %s", planned, project.home / REPORT)
            note.keep(was_idle=True)
            return
        from energy_pipeline.defs.launch import run
        from energy_pipeline.defs.maintenance.commands import catch_up, with_maintenance

        # The caller's warning filters are put back, for the reason given in calls.py.
        with warnings.catch_warnings(), with_maintenance(project) as opened, project.warehouse.kept_open():
            run(project, at, opened)
            if at is None:
                catch_up(project, opened)
        note.keep()


def backfill_site(project: Project, months: list[Month], forecast: str | None) -> None:
    with attending(project, live=False):
        from energy_pipeline.defs.launch import backfill
        from energy_pipeline.defs.maintenance.commands import with_maintenance

        with warnings.catch_warnings(), with_maintenance(project):
            backfill(project, months[0], months[-1], forecast)
    if message := outside_readings(project, months):
        log.warning("%s", message)


def outside_readings(project: Project, months: list[Month]) -> str | None:
    """A sentence that says so, if the months all lie before the first reading or after the last."""
    measured = "select min(starts_at), max(starts_at) from core_readings where value is not null"
    with project.warehouse.reading() as db:
        [times] = db.execute(measured).fetchall()
    span = [Month.of(time, project.site.timezone) for time in times if time]
    if span and (months[-1] < span[0] or months[0] > span[1]):
        return f"The readings run from {span[0]} to {span[1]}, so the months asked for have no scores."
    return None
