"""A SQLite file with a format stamp and migrations, for what is written while runs have the warehouse."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Protocol

from filelock import FileLock

from energy_pipeline.errors import FullDiskError, InputError, explaining_full_disk
from energy_pipeline.files import replacing
from energy_pipeline.migrations import Migrations, backup_path


class SqliteStore:
    """One connection, which threads take in turn. Other processes may have the file open too."""

    holds: str  # for messages
    remedy: str  # for a damaged file

    def __init__(
        self, path: Path, migrations: Migrations, *, alone: bool = False, checked: bool = False
    ) -> None:
        """One that is `alone` keeps other processes out, and so needs no file of shared memory.

        One that is `checked` is first read from end to end.
        """
        self._lock, self._migrations = threading.Lock(), migrations
        try:
            with explaining_full_disk(path), ExitStack() as on_failure:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch(mode=0o600)
                self._db = sqlite3.connect(path, timeout=10, isolation_level=None, check_same_thread=False)
                on_failure.callback(self.close)
                self._db.execute(f"pragma locking_mode = {'exclusive' if alone else 'normal'}")
                self._prepare(path)
                if checked and self.rows("pragma quick_check") != [("ok",)]:
                    raise sqlite3.DatabaseError("the file is damaged")
                on_failure.pop_all()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Choose another folder with --home.") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: {self.holds} cannot be read: {error}. {self.remedy}") from None

    def _prepare(self, path: Path) -> None:
        if self._migrations.pending(path, self._format()):
            with FileLock(path.with_suffix(".lock")):  # the portal and a command may start together
                self._migrate(path)
        # Only now: a migration that rebuilds a table must not delete the rows that refer to it.
        self._db.executescript("pragma journal_mode = wal; pragma foreign_keys = on")

    def _format(self) -> int:
        """0 for a new file."""
        return self.rows("pragma user_version")[0][0]

    def _migrate(self, path: Path) -> None:
        """Copies the file, then applies the pending migrations and the new stamp in one transaction."""
        found = self._format()
        if not (scripts := self._migrations.pending(path, found)):
            return
        if found:
            with replacing(backup_path(path, found)) as scratch:
                scratch.touch(mode=0o600)
                with closing(sqlite3.connect(scratch)) as copy:
                    self._db.backup(copy)
        stamp = f"pragma user_version = {self._migrations.format}"
        self._db.executescript("\n;".join(["begin immediate", *scripts, stamp, "commit"]))

    def rows(self, query: str, *parameters: object) -> list[tuple]:
        with self._lock:
            return self._db.execute(query, parameters).fetchall()

    @contextmanager
    def transaction(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """One that is not `durable` does not wait for the disk, and so may be lost in a power cut."""
        with self._lock, self._db:
            self._db.execute(f"pragma synchronous = {'full' if durable else 'normal'}")
            self._db.execute("begin immediate")
            yield self._db

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """One state of the file, without waiting for a writer."""
        with self._lock, self._db:
            self._db.execute("begin")
            yield self._db

    def close(self) -> None:
        self._db.close()

    def copy_to(self, other: "SqliteStore") -> None:
        self._db.backup(other._db)


class Opener(Protocol):
    """A subclass that knows its migrations."""

    def __call__(self, path: Path, *, alone: bool = False, checked: bool = False) -> SqliteStore: ...


def copy_store(kind: Opener, source: Path, target: Path) -> None:
    """Replaces all that `target` holds in one transaction, so both files may be in use meanwhile."""
    try:
        read = kind(source, checked=True)
    except FullDiskError:  # a full disk is no time to go without a backup
        read = kind(source, alone=True, checked=True)
    with closing(read), closing(kind(target)) as written:
        read.copy_to(written)
