import click

from energy_pipeline.cli.options import with_address, with_project
from energy_pipeline.cli.serving import serve
from energy_pipeline.project import Project


@click.command("serve")
@with_project
@with_address
def command(project: Project, port: int, host: str) -> None:
    """Run the schedules, the listeners, the outputs and the portal as one service."""
    serve(project, host, port)
