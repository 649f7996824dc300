import logging
import os
import re
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import click

from energy_pipeline.backup.bundle import is_backup
from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.migrations import BACKUPS
from energy_pipeline.project import Project, default_home
from energy_pipeline.site.settings import Site

log = logging.getLogger(__name__)


def _open(site: Path, home: Path | None) -> Project:
    """A mistake in site.yaml stops no backup: the name and zone that it needs are in the warehouse too."""
    try:
        return Project.open(site, home)
    except InputError as error:
        stored = Project(Site.model_construct(), home or default_home(site))
        if not (site.exists() and stored.warehouse.path.exists()):
            raise
        log.warning("%s\nRuns fail until that is mended. The backup goes on.", error)
        with stored.warehouse.reading() as db:
            name, zone = db.execute("select name, zone from site_settings").fetchone() or ("backup", "UTC")
        return replace(stored, site=Site.model_construct(name=name, timezone=zone))


@click.command("backup")
@partial(with_project, opener=_open)
@click.option(
    "--out",
    type=click.Path(),
    help="The file to write, or a folder for a file with the date in its name.  [default: HOME/backups/]",
)
def command(project: Project, out: str | None) -> None:
    """Save the warehouse, the models and the logins in one file. The site may keep running."""
    from energy_pipeline.backup.saving import back_up

    path = _file(project, out)
    try:
        manifest = back_up(project, path)
    except OSError as error:
        raise InputError(f"{path}: no backup was made: {error.strerror} ({error.filename}).") from None
    click.echo(f"Saved {manifest} ({path.stat().st_size / 1e6:,.1f} MB) in {path}")
    if out is None:
        click.echo("That is on the same disk as the site: keep a copy elsewhere.")


def _file(project: Project, out: str | None) -> Path:
    path = project.home / BACKUPS if out is None else Path(out).expanduser()
    if out is None or out.endswith(("/", os.sep)) or path.is_dir():
        name = re.sub(r"\W+", "-", project.site.name.lower()).strip("-")[:40] or "backup"
        return path / f"{name}-{datetime.now(ZoneInfo(project.site.timezone)):%Y-%m-%d-%H%M%S}.zip"
    if path.exists() and not (path.is_file() and (is_backup(path) or not path.stat().st_size)):
        raise InputError(f"{path}: this exists, and is not a backup. Give --out another name.")
    return path
