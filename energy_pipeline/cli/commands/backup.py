import logging
import os
import re
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import click

from energy_pipeline.backup.bundle import WAREHOUSE, is_backup
from energy_pipeline.cli.options import with_site_and_home
from energy_pipeline.errors import InputError, explaining_full_disk
from energy_pipeline.migrations import BACKUPS
from energy_pipeline.project import Project, default_home
from energy_pipeline.warehouse.database import Warehouse

log = logging.getLogger(__name__)


@click.command("backup")
@with_site_and_home
@click.option(
    "--out",
    type=click.Path(),
    help="The file to write, or a folder for a file with the date in its name.  [default: HOME/backups/]",
)
def command(site: Path, home: Path | None, out: str | None) -> None:
    """Save the warehouse, the models and the logins in one file. The site may keep running."""
    from energy_pipeline.backup.saving import back_up

    home, name, zone = _open(site, home)
    path = _file(home, name, zone, out)
    try:
        with explaining_full_disk(home):
            manifest = back_up(home, name, path)
    except OSError as error:
        raise InputError(f"{path}: no backup was made: {error.strerror} ({error.filename}).") from None
    click.echo(f"Saved {manifest} ({path.stat().st_size / 1e6:,.1f} MB) in {path}")
    if out is None:
        click.echo("That is on the same disk as the site: keep a copy elsewhere.")


def _open(site: Path, home: Path | None) -> tuple[Path, str, str]:
    """The home, and the site's name and zone. If site.yaml has a mistake, the warehouse gives those."""
    try:
        project = Project.open(site, home)
        return project.home, project.site.name, project.site.timezone
    except InputError as error:
        home = home or default_home(site)
        if not (site.exists() and (home / WAREHOUSE).exists()):
            raise
        log.warning("%s\nRuns fail until that is mended. The backup goes on.", error)
    with Warehouse(home / WAREHOUSE).reading() as db:
        name, zone = db.execute("select name, zone from site_settings").fetchone() or ("", "UTC")
    return home, name, zone


def _file(home: Path, site_name: str, zone: str, out: str | None) -> Path:
    path = home / BACKUPS if out is None else Path(out).expanduser()
    if out is None or out.endswith(("/", os.sep)) or path.is_dir():
        name = re.sub(r"\W+", "-", site_name.lower()).strip("-")[:40] or "backup"
        return path / f"{name}-{datetime.now(ZoneInfo(zone)):%Y-%m-%d-%H%M%S}.zip"
    if path.exists() and not (path.is_file() and (is_backup(path) or not path.stat().st_size)):
        raise InputError(f"{path}: this exists, and is not a backup. Give --out another name.")
    return path
