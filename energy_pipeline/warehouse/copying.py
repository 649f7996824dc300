"""Copying the warehouse's file while runs go on, and checking a copy from end to end."""

import shutil
from contextlib import suppress
from pathlib import Path

from energy_pipeline.warehouse import versions
from energy_pipeline.warehouse.database import Warehouse, connect
from energy_pipeline.warehouse.faults import explaining_faults

UNLOCKED_TRIES = 2
HEADER_BYTES = 3 * 4096  # DuckDB's three headers, in which each checkpoint raises a counter


def copy_between_writes(warehouse: Warehouse, copy: Warehouse) -> None:
    """Copies without the lock, and keeps the copy if nothing was written meanwhile.

    Only on a site too busy for that do runs wait, for as long as the disk takes to copy the file.
    """
    for _ in range(UNLOCKED_TRIES):
        before = _state(warehouse)
        _copy_files(warehouse, copy)
        if _state(warehouse) == before:
            return
    with warehouse.closed():
        _copy_files(warehouse, copy)


def checkpoint_and_verify(copy: Path, known_as: Path) -> None:
    """Folds a private copy's journal into it, and reads every value, which tests each block's checksum."""
    with explaining_faults(known_as), connect(copy) as db:
        versions.format_of(db, known_as)
        db.execute("checkpoint")
        tables = "select schema_name, table_name from duckdb_tables()"
        for names in db.execute(tables).fetchall():
            table = ".".join('"{}"'.format(name.replace('"', '""')) for name in names)
            db.execute(f"select bit_xor(hash(columns(*))) from {table}").fetchall()


def _state(warehouse: Warehouse) -> object:
    """What any write changes. It is read under the lock, so that no write is half done."""
    with warehouse.closed(), warehouse.path.open("rb") as file:
        files = [path.stat() for path in (warehouse.path, warehouse.journal) if path.exists()]
        return file.read(HEADER_BYTES), [(f.st_ino, f.st_size, f.st_mtime_ns) for f in files]


def _copy_files(warehouse: Warehouse, copy: Warehouse) -> None:
    shutil.copyfile(warehouse.path, copy.path)
    copy.journal.unlink(missing_ok=True)
    with suppress(FileNotFoundError):
        shutil.copyfile(warehouse.journal, copy.journal)
