"""The SQLite file of the logins. It lies beside the warehouse, so that rebuilding that loses none."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from energy_pipeline.errors import FullDiskError, InputError, explaining_full_disk, newer_release

# Raise this with any change to logins.sql after a release, and migrate the older formats in `_prepare`.
FORMAT = 1
SCHEMA = Path(__file__).with_name("logins.sql")


class Store:
    """One connection, which threads take in turn. Other processes may have the file open too."""

    def __init__(self, path: Path, *, alone: bool = False, checked: bool = False) -> None:
        """One that is `alone` keeps other processes out, and so needs no file of shared memory.

        One that is `checked` is first read from end to end.
        """
        self._lock = threading.Lock()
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
            remedy = "Restore it from a backup, or move it away and invite everyone again."
            raise InputError(f"{path}: the logins cannot be read: {error}. {remedy}") from None

    def _prepare(self, path: Path) -> None:
        [(version,)] = self._db.execute("pragma user_version").fetchall()
        if version > FORMAT:
            raise newer_release(path, version, FORMAT)
        self._db.executescript("pragma journal_mode = wal; pragma foreign_keys = on")
        if not version:
            schema = SCHEMA.read_text(encoding="utf-8")
            self._db.executescript(f"begin immediate; {schema} pragma user_version = {FORMAT}; commit")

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

    def close(self) -> None:
        self._db.close()


def copy_logins(source: Path, target: Path) -> None:
    """Replaces all that `target` holds in one transaction, so both files may be in use meanwhile."""
    try:
        read = Store(source, checked=True)
    except FullDiskError:  # a full disk is no time to go without a backup
        read = Store(source, alone=True, checked=True)
    with closing(read), closing(Store(target)) as written:
        read._db.backup(written._db)
