import click

from energy_pipeline.api.arguments import as_moment
from energy_pipeline.api.running import run_site
from energy_pipeline.cli.options import with_project_to_run
from energy_pipeline.project import Project


@click.command("run")
@with_project_to_run
@click.option(
    "--at", metavar="TIME", help="Replay that moment, like 2024-03-01T12:00. Local unless it has an offset."
)
def command(project: Project, at: str | None) -> None:
    """Do what the schedule does: ingest, retrain if due, issue, plan, publish and catch up."""
    run_site(project, None if at is None else as_moment("--at", at, project.site.timezone))
