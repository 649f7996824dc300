import click

from energy_pipeline.cli.options import with_address, with_project
from energy_pipeline.project import Project


@click.command("portal")
@with_project
@with_address
def command(project: Project, port: int, host: str) -> None:
    """Serve the members' portal, the operator's pages and the API."""
    from energy_pipeline.web.portal.serving import announced, listen, run_portal

    with listen(host, port) as listening:
        click.echo(f"The portal is at {announced(project, host, listening)}  (Ctrl+C stops it)")
        run_portal(project, listening)
