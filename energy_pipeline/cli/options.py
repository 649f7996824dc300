"""Arguments that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from energy_pipeline.api.arguments import as_months
from energy_pipeline.errors import explaining_full_disk
from energy_pipeline.project import PORT, Project
from energy_pipeline.site.clock import Month


def with_site_and_home(command: Callable[..., None]) -> Callable[..., None]:
    """Adds SITE and --home."""
    home = click.option(
        "--home",
        type=click.Path(path_type=Path, file_okay=False),
        help="Where state is kept.  [default: SITE/.energy-pipeline]",
    )
    return click.argument("site", type=click.Path(path_type=Path))(home(command))


def with_project(
    command: Callable[..., None], opener: Callable[[Path, Path | None], Project] = Project.open
) -> Callable[..., None]:
    """Adds SITE and --home, and passes them on as `project`. Put it right under the command decorator."""

    @with_site_and_home
    @functools.wraps(command)
    def opened(site: Path, home: Path | None, **options: Any) -> None:
        project = opener(site, home)
        with explaining_full_disk(project.home):
            command(project=project, **options)

    return opened


def with_project_to_run(command: Callable[..., None]) -> Callable[..., None]:
    """As `with_project`, for a command whose failure to start counts as a failed run."""
    from energy_pipeline.api.attending import open_to_run

    return with_project(command, open_to_run)


def with_address(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the portal's --port and --host."""
    port = click.option(
        "--port", type=click.IntRange(0, 65535), default=PORT, show_default=True, help="0 picks a free one."
    )
    host = click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
    return port(host(command))


def month_range(first: str, last: str) -> list[Month]:
    """The months that --from and --to name. A year alone stands for all of its months."""
    return as_months(first, last, ("--from", "--to"))
