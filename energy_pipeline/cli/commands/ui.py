import os
import sys

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.project import Project


@click.command("ui")
@with_project
@click.option("--port", type=click.IntRange(1, 65535), default=3000, show_default=True)
def command(project: Project, port: int) -> None:
    """Start Dagster's UI and daemon, which runs the schedules. The UI has no login and listens on localhost."""
    from energy_pipeline.defs.launch import open_instance

    with open_instance(project) as instance:
        environment = os.environ | {
            "DAGSTER_HOME": instance.root_directory,
            "ENERGY_PIPELINE_SITE": str(project.site.file),
            "ENERGY_PIPELINE_HOME": str(project.home),
        }
    arguments = ["-m", "dagster", "dev", "--module-name", "energy_pipeline.definitions", "--port", str(port)]
    os.execve(sys.executable, [sys.executable, *arguments], environment)
