import logging

import click

from energy_pipeline.cli.options import month_range, with_project
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month

log = logging.getLogger(__name__)


@click.command("backfill")
@with_project
@click.option("--from", "first", required=True, metavar="MONTH", help="Like 2024-03, or 2024 for the year.")
@click.option("--to", "last", required=True, metavar="MONTH", help="The last month, itself included.")
@click.option("--forecast", metavar="NAME", help="Replay this forecast alone.")
def command(project: Project, first: str, last: str, forecast: str | None) -> None:
    """Replay past months as they would have been forecast and planned."""
    from energy_pipeline.defs.launch import backfill
    from energy_pipeline.defs.maintenance.commands import with_maintenance

    months = month_range(first, last)
    with with_maintenance(project):
        backfill(project, months[0], months[-1], forecast)
    _warn_if_unmeasured(project, months[0], months[-1])


def _warn_if_unmeasured(project: Project, first: Month, last: Month) -> None:
    measured = "select min(starts_at), max(starts_at) from core_readings where value is not null"
    with project.warehouse.reading() as db:
        [times] = db.execute(measured).fetchall()
    months = [Month.of(time, project.site.timezone) for time in times if time]
    if months and (last < months[0] or first > months[1]):
        log.warning("The readings run from %s to %s, so the months asked for have no scores.", *months)
