"""Starting the service, for `serve` and for `demo --live`."""

import os
import sys
from collections.abc import Callable

import click

from energy_pipeline.errors import InputError
from energy_pipeline.project import Project

PORT_SECONDS = 5


def dagster_environment(project: Project) -> dict[str, str]:
    """For a process of Dagster's own. The site's instance is created if it has none."""
    from energy_pipeline.defs.launch import open_instance

    with open_instance(project) as instance:
        return os.environ | {
            "DAGSTER_HOME": instance.root_directory,
            "ENERGY_PIPELINE_SITE": str(project.site.file),
            "ENERGY_PIPELINE_HOME": str(project.home),
        }


def serve(
    project: Project, host: str, port: int, when_listening: Callable[[str], None] | None = None
) -> None:
    """Returns when it is stopped. `when_listening` is given the portal's address, and invites to it."""
    from energy_pipeline.service.supervisor import Supervisor, sole_service
    from energy_pipeline.web.portal.serving import announced, listen

    if sys.platform == "win32":
        raise InputError("serve needs Linux or macOS. On Windows, run it under WSL.")
    with sole_service(project), listen(host, port, PORT_SECONDS) as listening:
        supervisor = Supervisor(project, listening, dagster_environment(project))
        url = announced(project, host, listening, has_invitations=bool(when_listening))
        click.echo(f"\nThe portal is at {url}  (Ctrl+C stops it)")
        if when_listening:
            when_listening(url)
        supervisor.run()
