"""Making a backup while runs and the portal go on."""

import logging
import os
from contextlib import suppress
from pathlib import Path

from energy_pipeline.backup.bundle import MODEL, STORES, WAREHOUSE, Manifest, Packer, packing
from energy_pipeline.errors import InputError
from energy_pipeline.files import scratch_folder
from energy_pipeline.forecasting.training.archive import is_intact
from energy_pipeline.project import MODELS
from energy_pipeline.sqlite_store import copy_store
from energy_pipeline.warehouse.copying import checkpoint_and_verify, copy_between_writes
from energy_pipeline.warehouse.database import Warehouse

log = logging.getLogger(__name__)


def back_up(home: Path, site_name: str, path: Path) -> Manifest:
    """Its scratch files lie beside `path`, so it works even when the home's disk is full."""
    warehouse = Warehouse(home / WAREHOUSE)
    if not warehouse.path.exists():
        raise InputError(f"{home}: there is no warehouse to back up. Is this the right --home?")
    with packing(path, site_name) as packer, scratch_folder(path.parent) as scratch:
        # A model's file is written before the warehouse names it, never changed, and pruned afterwards.
        # So each that the copy names is there before the copying or after it.
        _add_models(packer, home)
        log.info("Copying the warehouse (%.0f MB)", warehouse.path.stat().st_size / 1e6)
        copy_between_writes(warehouse, Warehouse(scratch / WAREHOUSE))
        damaged = _add_models(packer, home)
        for name, kind in STORES.items():  # after the warehouse, so that the ledger has all of its invoices
            if (home / name).exists():
                copy_store(kind, home / name, scratch / name)
                _add(packer, scratch, name)
        log.info("Checking and compressing the copy")
        checkpoint_and_verify(scratch / WAREHOUSE, known_as=warehouse.path)
        _add(packer, scratch, WAREHOUSE)
    for file in damaged:
        log.warning("%s is damaged, and is left out. A run that needs it refits it.", file)
    return packer.manifest


def _add_models(packer: Packer, home: Path) -> list[Path]:
    """Adds those that are not yet packed, and returns the damaged ones."""
    damaged = []
    for file in _model_files(home / MODELS):
        name = file.relative_to(home).as_posix()
        if MODEL.fullmatch(name) and name not in packer.manifest.files:
            if is_intact(file):
                with suppress(FileNotFoundError):
                    _add(packer, home, name)
            elif file.exists():
                damaged.append(file)
    return damaged


def _model_files(folder: Path) -> list[Path]:
    """Unlike a glob, a walk carries on past a folder that is pruned under it."""
    return sorted(Path(parent, name) for parent, _, names in os.walk(folder) for name in names)


def _add(packer: Packer, folder: Path, name: str) -> None:
    with (folder / name).open("rb") as content:
        packer.add(name, content)
