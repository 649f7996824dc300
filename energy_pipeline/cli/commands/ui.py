import os
import signal
import sys

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.project import Project


@click.command("ui")
@with_project
@click.option("--port", type=click.IntRange(1, 65535), default=3000, show_default=True)
def command(project: Project, port: int) -> None:
    """Start Dagster's UI and the daemon that runs the schedules. The UI has no login: localhost only."""
    from energy_pipeline.defs.launch import open_instance

    with open_instance(project) as instance:
        environment = os.environ | {
            "DAGSTER_HOME": instance.root_directory,
            "ENERGY_PIPELINE_SITE": str(project.site.file),
            "ENERGY_PIPELINE_HOME": str(project.home),
        }
    # Dagster warns of a dagster.yaml in the working folder, and that `dg dev` succeeds `dagster dev`.
    # Neither is anything that the operator could act on.
    os.chdir(project.home)
    python = [sys.executable, "-W", "ignore:Function `dev_command` is superseded"]
    dev = ["-m", "dagster", "dev", "--module-name", "energy_pipeline.definitions", "--port", str(port)]
    # A script's `&` starts this with SIGINT ignored. Dagster would then ignore SIGTERM as well.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    click.echo(f"Dagster's UI will be at http://127.0.0.1:{port} (Ctrl+C stops it)")
    os.execve(sys.executable, [*python, *dev], environment)
