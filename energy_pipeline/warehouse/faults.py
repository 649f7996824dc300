"""What DuckDB's complaints about the warehouse's file mean to the operator."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from energy_pipeline.errors import InputError, explaining_full_disk

# DuckDB has no class of error for any of these, so they are told apart by their text.
DAMAGED = re.compile(
    r"Corrupt (database|WAL) file|not a valid DuckDB database|Failure while replaying WAL"
    r'|Could not read enough bytes from file "[^"]*\.duckdb'
)
NEWER = re.compile(r"read a database file with version number|newer version of DuckDB")
UNOPENED = re.compile(r'(Could not set lock on|Cannot open) file "[^"]*\.duckdb')


class DamagedError(InputError):
    """The warehouse's file fails its own checksums, or is cut short."""


@contextmanager
def explaining_faults(path: Path) -> Iterator[None]:
    try:
        with explaining_full_disk(path):
            yield
    except duckdb.Error as error:
        said = " ".join(str(error).split())
        if DAMAGED.search(said):
            raise DamagedError(
                f"{path}: the warehouse is damaged. Put a backup in its place with  energy-pipeline restore, "
                "which keeps this file. Without a backup, move it away and backfill: all but live issues and "
                f"closed statements is made again from your files. DuckDB says: {said}"
            ) from None
        if NEWER.search(said):
            raise InputError(
                f"{path}: written by a newer release. Upgrade energy-pipeline. The file is unchanged."
            ) from None
        if UNOPENED.search(said):
            raise InputError(
                f"{path}: the warehouse cannot be opened. If another program has it open, close that "
                f"program. DuckDB says: {said}"
            ) from None
        raise
