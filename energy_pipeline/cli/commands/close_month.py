from datetime import UTC, datetime

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.community.closing import close_month
from energy_pipeline.community.statements import statements
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.web.publish import publish


@click.command("close-month")
@with_project
@click.option("--month", required=True, metavar="MONTH", help="Like 2024-03.")
def command(project: Project, month: str) -> None:
    """Make a month's statements final.

    This cannot be undone. Whatever changes later is billed as a correction with the next open month.
    """
    closing = Month.parse(month)
    with project.warehouse.transaction() as db:
        close_month(db, project.site, closing, datetime.now(UTC))
        closed = statements(db, closing)
    click.echo(f"Closed {closing}. Statements: {len(closed)}.")
    if corrected := sorted({f"{c.month:%Y-%m}" for s in closed for c in s.corrections}):
        click.echo(f"They carry corrections for {', '.join(corrected)}.")
    if estimated := [s.member for s in closed if s.figures.estimated_intervals]:
        click.echo(f"Partly estimated: {', '.join(estimated)}. Later readings will be billed as corrections.")
    publish(project)  # so that members see it in the portal without waiting for a run
