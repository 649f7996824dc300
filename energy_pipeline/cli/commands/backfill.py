import click

from energy_pipeline.api.running import backfill_site
from energy_pipeline.cli.options import month_range, with_project_to_run
from energy_pipeline.project import Project


@click.command("backfill")
@with_project_to_run
@click.option("--from", "first", required=True, metavar="MONTH", help="Like 2024-03, or 2024 for the year.")
@click.option("--to", "last", required=True, metavar="MONTH", help="The last month, itself included.")
@click.option("--forecast", metavar="NAME", help="Replay this forecast alone.")
def command(project: Project, first: str, last: str, forecast: str | None) -> None:
    """Replay past months as they would have been forecast and planned."""
    backfill_site(project, month_range(first, last), forecast)
