from datetime import datetime

import click
import pandas as pd

from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project


@click.command("run")
@with_project
@click.option(
    "--at", metavar="TIME", help="Replay that moment, like 2024-03-01T12:00. Local unless it has an offset."
)
def command(project: Project, at: str | None) -> None:
    """Do what the schedule does: ingest, retrain if due, issue, plan, publish and catch up."""
    from energy_pipeline.defs.launch import run
    from energy_pipeline.defs.maintenance.commands import catch_up, with_maintenance

    moment = None if at is None else _moment(at, project.site.timezone)
    with with_maintenance(project):
        run(project, moment)
        if moment is None:
            catch_up(project)


def _moment(text: str, zone: str) -> pd.Timestamp:
    try:
        moment = pd.Timestamp(datetime.fromisoformat(text))
    except ValueError:
        raise InputError(f'--at "{text}" is not a time. Write it like 2024-03-01T12:00.') from None
    try:
        return (moment if moment.tzinfo else moment.tz_localize(zone)).tz_convert("UTC")
    except ValueError:
        raise InputError(
            f'The clocks of {zone} skip or repeat "{text}". Add an offset, like +01:00.'
        ) from None
