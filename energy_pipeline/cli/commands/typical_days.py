from datetime import datetime

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.community.profiles import typical_days_at
from energy_pipeline.community.tables import community_of, require_current
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.project import Project
from energy_pipeline.site.clock import midnight

DATE_TYPE = click.DateTime(["%Y-%m-%d"])


@click.command("typical-days")
@with_project
@click.option("--member", required=True, metavar="NAME")
@click.option("--from", "first", required=True, type=DATE_TYPE, metavar="DAY", help="Like 2024-03-18.")
@click.option(
    "--to", "last", required=True, type=DATE_TYPE, metavar="DAY", help="The last day, itself included."
)
def command(project: Project, member: str, first: datetime, last: datetime) -> None:
    """Print a member's typical demand between two dates as CSV, from the days known before the first."""
    site, members = project.site, community_of(project.site).members
    if member not in members:
        raise InputError(f'No member is named "{member}". {suggest(member, members)}')
    if last < first:
        raise InputError(f"--to {last.date()} is before --from {first.date()}.")
    with project.warehouse.reading() as db:
        require_current(db, site)
    found = typical_days_at(project.warehouse, site, member, midnight(first.date(), site.timezone))
    if found is None:
        raise InputError(
            f'"{member}" has no complete day of demand before {first.date()}. Choose a later --from.'
        )
    profile = found.between(first.date(), last.date(), site.grid, site.country)
    click.echo(profile.tz_convert(site.timezone).round(6).to_csv(lineterminator="\n"), nl=False)
