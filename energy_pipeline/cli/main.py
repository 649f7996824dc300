"""The entry point: finds the commands, shows progress, and turns bad input into a message."""

import errno
import importlib
import logging
import os
import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from energy_pipeline.cli import commands
from energy_pipeline.errors import InputError, explaining_full_disk
from energy_pipeline.memory_settings import apply_memory_settings

STDERR = 2


class Commands(click.Group):
    """Imports only the command that is called: Dagster alone takes seconds to load."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _stderr_put_back(), explaining_full_disk("The command's output"):
                return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EROFS) or not error.filename:
                raise
            remedy = "Check who owns it and how its disk is mounted, or choose another folder."
            raise click.ClickException(f"{error.filename}: {error.strerror}. {remedy}") from None


@contextmanager
def _stderr_put_back() -> Iterator[None]:
    """Dagster sends it to a file during a run. On a full disk it leaves it so, and no error would be seen."""
    terminal = os.dup(STDERR)
    try:
        yield
    finally:
        os.dup2(terminal, STDERR)
        os.close(terminal)


class Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = click.style("Warning: ", fg="yellow") if record.levelno >= logging.WARNING else ""
        if record.levelno >= logging.ERROR:
            prefix = click.style("Error: ", fg="red")
        click.echo(prefix + record.getMessage(), err=True)


TERMINAL = Terminal()


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="energy-pipeline")
def main() -> None:
    """Checked data, forecasts, plans and bills from a folder of meter and weather files."""
    apply_memory_settings()
    log = logging.getLogger("energy_pipeline")
    log.setLevel(logging.INFO)
    log.addHandler(TERMINAL)
