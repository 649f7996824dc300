"""Putting a backup in place. Each step leaves a home that works, so a killed restore can be run again."""

import filecmp
import logging
import os
import shutil
import sqlite3
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import duckdb

from energy_pipeline.backup.action_log import lacks_actions, replace_actions
from energy_pipeline.backup.bundle import STORES, WAREHOUSE, Manifest, unpack
from energy_pipeline.backup.carrying import carry_over
from energy_pipeline.backup.ledger import is_up_to_date, mark_as_restored
from energy_pipeline.errors import FullDiskError, InputError, explaining_full_disk
from energy_pipeline.files import is_held, made_folder, replacing, scratch_folder, sync
from energy_pipeline.ingest.first_month import renew_cache
from energy_pipeline.ingest.inbox.store import FILE as INBOX
from energy_pipeline.ingest.inbox.store import forget_statistics
from energy_pipeline.project import ACTIONS, LEDGER, RESTORED, RUNNING, Project
from energy_pipeline.sqlite_store import copy_store
from energy_pipeline.warehouse import versions
from energy_pipeline.warehouse.copying import checkpoint_and_verify
from energy_pipeline.warehouse.database import Warehouse, connect
from energy_pipeline.warehouse.faults import explaining_faults

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Restored:
    manifest: Manifest
    kept: Path | None  # the folder with what was replaced, if anything was
    carried: list[str]  # the files whose deliveries since the backup were kept


def restore(project: Project, backup: Path) -> Restored:
    home = project.home
    _refuse_during_a_run(home)
    with scratch_folder(home) as new:
        log.info("Unpacking and checking %s", backup)
        manifest = _verified(backup, new)
        if manifest.site != project.site.name:
            log.warning('The backup is of "%s", and this site is "%s".', manifest.site, project.site.name)
        with project.warehouse.closed():
            _refuse_during_a_run(home)
            stamp = f"{datetime.now(ZoneInfo(project.site.timezone)):%Y-%m-%d-%H%M%S}-"
            kept = Path(tempfile.mkdtemp(prefix=stamp, dir=made_folder(home / "replaced")))
            reopened = _closed_months(project.warehouse.path) - _closed_months(new / WAREHOUSE)
            carried = _carry_over(project, new / WAREHOUSE, manifest, kept)
            (home / RESTORED).touch()
            _swap(project, manifest, new, kept)
    renew_cache(project)
    forget_statistics(home)
    if reopened:
        log.warning(
            "Closed after the backup, and now open again: %s. The statements as they were billed are in %s",
            ", ".join(sorted(reopened)),
            kept,
        )
    for folder in (kept, kept.parent):
        with suppress(OSError):
            folder.rmdir()  # if empty
    return Restored(manifest, kept if kept.exists() else None, carried)


def _carry_over(project: Project, restored: Path, manifest: Manifest, kept: Path) -> list[str]:
    """The files may no longer hold what they delivered after the backup, so the warehouse must keep it."""
    if not project.warehouse.path.exists():
        return []
    try:
        return carry_over(project.site, project.warehouse.path, restored, manifest.made_at)
    except duckdb.Error as error:
        log.warning(
            "What was delivered after the backup cannot be read from the replaced warehouse (%s). The next "
            "run finds only what the files still hold: fetch the rest again. That warehouse is kept in %s",
            str(error).partition("\n")[0],
            kept,
        )
        return []


def _refuse_during_a_run(home: Path) -> None:
    """A run in progress would write results from the old warehouse to the restored one."""
    for lock in home.glob(f"*/{RUNNING}/*.lock"):  # in the folder of either Dagster instance
        if is_held(lock):
            raise InputError(
                f"{home}: run {lock.stem} is in progress. Let it end, or stop it, and restore again. "
                "Nothing was changed."
            )


def _closed_months(warehouse: Path) -> set[str]:
    """Empty for a file that is missing or damaged."""
    with suppress(duckdb.Error), connect(warehouse, read_only=True) as db:
        found = db.execute("select distinct strftime(billed_in, '%Y-%m') from closed_statements").fetchall()
        return {month for (month,) in found}
    return set()


def _verified(backup: Path, folder: Path) -> Manifest:
    """Unpacks the backup, checks it, and migrates the unpacked files if they are of an older format."""
    manifest = unpack(backup, folder)
    try:
        checkpoint_and_verify(folder / WAREHOUSE, known_as=backup / WAREHOUSE)
        with explaining_faults(backup / WAREHOUSE), connect(folder / WAREHOUSE) as db:
            versions.migrate(db, backup / WAREHOUSE)
            db.execute("checkpoint")
        for name in STORES.keys() & manifest.files:
            STORES[name](folder / name, checked=True).close()
    except InputError as error:
        cause = str(error).replace(str(folder), str(backup))
        raise InputError(f"{backup}: cannot be restored, and nothing was changed. {cause}") from None
    return manifest


def _swap(project: Project, manifest: Manifest, new: Path, kept: Path) -> None:
    home = project.home
    for name in manifest.models:
        _add_model(new / name, home / name, kept / name)
    if is_up_to_date(home / LEDGER, new / LEDGER):
        (new / LEDGER).unlink(missing_ok=True)
        log.info("The invoices and payments stay as they are, with all that came after the backup.")
    elif project.site.billing or LEDGER in manifest.files:
        today = datetime.now(ZoneInfo(project.site.timezone)).date()
        mark_as_restored(new / LEDGER, today, sends_mail=bool(project.site.mail))
    _restore_actions(home, new, kept)
    for name, kind in STORES.items():
        if (new / name).exists():
            if (home / name).exists():
                _keep_store(home / name, kept / name)
            copy_store(kind, new / name, home / name)  # not by rename: a running portal has the file open
    _replace_warehouse(new / WAREHOUSE, project.warehouse, Warehouse(kept / WAREHOUSE))


def _restore_actions(home: Path, new: Path, kept: Path) -> None:
    """The rest of the home's inbox stays: the backup's readings could only undo newer ones."""
    had_inbox = (home / INBOX).exists()
    if lacks_actions(home, new):
        if had_inbox:
            _keep_store(home / INBOX, kept / INBOX)
        if (home / ACTIONS).exists():
            (home / ACTIONS).replace(kept / ACTIONS)  # its folders go by the numbers of the old log
        replace_actions(home, new)
    (new / INBOX).unlink(missing_ok=True)


def _add_model(new: Path, live: Path, kept: Path) -> None:
    """A model is named for its inputs, so the backup's and the home's can lie side by side."""
    if live.exists():
        if filecmp.cmp(new, live, shallow=False):
            return
        _keep(live, kept)
    with replacing(live) as scratch:
        shutil.move(new, scratch)  # the models may be on a shared disk


def _replace_warehouse(new: Path, live: Warehouse, kept: Warehouse) -> None:
    """One rename does it: at no moment is there no warehouse, or one beside another's journal."""
    sync(new)
    if live.path.exists():
        if live.journal.exists():
            with suppress(duckdb.Error):
                connect(live.path).close()  # which folds the journal in, unless the file is damaged
        _keep(live.path, kept.path)
    if live.journal.exists():
        live.journal.replace(kept.journal)
    new.replace(live.path)


def _keep_store(live: Path, kept: Path) -> None:
    try:
        with explaining_full_disk(kept):
            copy_store(STORES[live.name], live, kept)
    except FullDiskError:
        raise
    except (InputError, sqlite3.DatabaseError):
        for file in sorted(live.parent.glob(f"{live.name}*"), reverse=True):  # its journal first
            file.replace(kept.with_name(file.name))
        log.warning("%s could not be read, and was moved. Restart the portal if it runs.", live)


def _keep(live: Path, kept: Path) -> None:
    """By a hard link if possible, which takes neither time nor space."""
    made_folder(kept.parent)
    try:
        os.link(live, kept)
    except OSError:
        with replacing(kept) as scratch:
            shutil.copyfile(live, scratch)
