import os
import signal
import sys

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.cli.serving import dagster_environment
from energy_pipeline.findings.service_state import FOLDER, ServiceState, ui_lock, workspace_file
from energy_pipeline.project import DEFINITIONS, Project


@click.command("ui")
@with_project
@click.option("--port", type=click.IntRange(1, 65535), default=3000, show_default=True)
def command(project: Project, port: int) -> None:
    """Start Dagster's UI and, unless serve is running, the schedules. It has no login: localhost only."""
    environment = dagster_environment(project)
    if ServiceState.read(project.home):
        program = ["dagster_webserver", "--workspace", str(workspace_file(project.home))]
    else:
        program = ["dagster", "dev", "--module-name", DEFINITIONS]
        _hold_lock(project)
    # Dagster warns of a dagster.yaml in the working folder, and that `dg dev` succeeds `dagster dev`.
    # Neither is anything that the operator could act on.
    os.chdir(project.home)
    python = [sys.executable, "-W", "ignore:Function `dev_command` is superseded"]
    # A script's `&` starts this with SIGINT ignored. Dagster would then ignore SIGTERM as well.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    click.echo(f"Dagster's UI will be at http://127.0.0.1:{port} (Ctrl+C stops it)")
    os.execve(sys.executable, [*python, "-m", *program, "--port", str(port)], environment)


def _hold_lock(project: Project) -> None:
    """For as long as the program that replaces this one runs, so that `serve` starts no second daemon."""
    if sys.platform != "win32":
        import fcntl

        project.folder(FOLDER)
        descriptor = os.open(ui_lock(project.home), os.O_RDWR | os.O_CREAT, 0o644)
        fcntl.flock(descriptor, fcntl.LOCK_SH)
        os.set_inheritable(descriptor, True)
