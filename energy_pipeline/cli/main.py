"""The entry point: finds the commands, shows progress, and turns bad input into a message."""

import gc
import importlib
import logging
import pkgutil
from typing import Any

import click

from energy_pipeline.cli import commands
from energy_pipeline.errors import InputError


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
            return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(str(error)) from None


class Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = click.style("Warning: ", fg="yellow") if record.levelno >= logging.WARNING else ""
        click.echo(prefix + record.getMessage(), err=True)


TERMINAL = Terminal()


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="energy-pipeline")
def main() -> None:
    """Checked data, forecasts, plans and bills from a folder of meter and weather files."""
    gc.set_threshold(100_000)  # by default it spends seconds looking for garbage among the libraries' objects
    log = logging.getLogger("energy_pipeline")
    log.setLevel(logging.INFO)
    log.addHandler(TERMINAL)
