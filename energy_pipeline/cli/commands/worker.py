import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.project import Project


@click.command("worker")
@with_project
@click.option(
    "--queue",
    "queues",
    type=click.Choice(["warehouse", "fitting", "gpu"]),
    multiple=True,
    required=True,
    help="May be given more than once. Serve warehouse only on the machine that has the warehouse.",
)
def command(project: Project, queues: tuple[str, ...]) -> None:
    """Take steps from a queue, one at a time, when the site runs on several machines."""
    from energy_pipeline.defs.distributed import servers

    servers.check()
    from energy_pipeline.defs.distributed.worker import serve

    serve(project.home, queues)
