"""What the portal reads in place of the warehouse: JSON documents in a SQLite file, swapped in by rename."""

import sqlite3
import threading
import weakref
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock
from pydantic import BaseModel

from energy_pipeline.files import replacing

# Every run rewrites the snapshot, so one of another format is ignored, not migrated.
FORMAT = 1

Document = TypeVar("Document", bound=BaseModel)
Row = tuple[str, str, str]  # the document's class, its key and its JSON


def folder(home: Path) -> Path:
    return home / "snapshot"


def publishing(home: Path) -> FileLock:
    """The lock under which the snapshot and the report are written."""
    return FileLock(folder(home) / "publishing.lock")


def _file(home: Path) -> Path:
    return folder(home) / "documents.sqlite"


def row(document: BaseModel, key: str = "") -> Row:
    return type(document).__name__, key, document.model_dump_json()


def write(home: Path, rows: Iterable[Row]) -> None:
    with replacing(_file(home)) as scratch, closing(sqlite3.connect(scratch)) as db:
        db.executescript(f"""
            pragma journal_mode = off;
            pragma user_version = {FORMAT};
            create table documents (kind text, key text, body text not null, primary key (kind, key));
        """)
        db.executemany("insert into documents values (?, ?, ?)", rows)
        db.commit()


class Snapshot:
    """An immutable snapshot, loaded into memory so that no open file blocks its replacement."""

    def __init__(self, content: bytes) -> None:
        self._lock = threading.Lock()
        self._db = sqlite3.connect(":memory:", check_same_thread=False)
        weakref.finalize(self, self._db.close)
        self._db.deserialize(content)
        self._parsed: dict[tuple[type, str], Any] = {}
        if self._db.execute("pragma user_version").fetchone() != (FORMAT,):
            raise sqlite3.DatabaseError("a snapshot of another format")

    def get(self, kind: type[Document], key: str = "") -> Document | None:
        with self._lock:
            query = "select body from documents where kind = ? and key = ?"
            found = self._db.execute(query, (kind.__name__, key)).fetchone()
        return kind.model_validate_json(found[0]) if found else None

    def shared(self, kind: type[Document], key: str = "") -> Document | None:
        if (found := self._parsed.get((kind, key))) is None and (found := self.get(kind, key)) is not None:
            self._parsed[kind, key] = found
        return found


class SnapshotFile:
    """Reloads the snapshot whenever a run has replaced its file."""

    def __init__(self, home: Path) -> None:
        self._file, self._lock = _file(home), threading.Lock()
        self._stamp: tuple[int, int] | None = None
        self._snapshot: Snapshot | None = None

    def current(self) -> Snapshot | None:
        """None until a run has published one that this release can read."""
        with self._lock:
            try:
                status = self._file.stat()
                if (stamp := (status.st_ino, status.st_mtime_ns)) != self._stamp:
                    self._snapshot = Snapshot(self._file.read_bytes()) if status.st_size else None
                    self._stamp = stamp
            except (FileNotFoundError, sqlite3.DatabaseError):
                self._stamp = self._snapshot = None
            return self._snapshot
