"""Short connections to the DuckDB file, behind a lock that dies with its holder."""

import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
from filelock import FileLock

from energy_pipeline.errors import InputError
from energy_pipeline.files import made_folder, replacing
from energy_pipeline.migrations import backup_path
from energy_pipeline.warehouse import versions
from energy_pipeline.warehouse.faults import explaining_faults
from energy_pipeline.warehouse.kept_open import KeptConnection

log = logging.getLogger(__name__)
# Pinned, so that upgrading DuckDB never writes a file that the DuckDB of an earlier release cannot open.
STORAGE_VERSION = "v2.0.0"
Connection = duckdb.DuckDBPyConnection
Parameters = Sequence[Any] | Mapping[str, Any] | None
NO_PROGRESS_BAR = "set enable_progress_bar = false"
_KEPT: dict[Path, KeptConnection] = {}  # by warehouse


def connect(path: Path | str = ":memory:", *, read_only: bool = False) -> Connection:
    """A connection on UTC that downloads no extension. It takes no lock: that is `Warehouse`'s job."""
    config: Any = {"autoinstall_known_extensions": False, "storage_compatibility_version": STORAGE_VERSION}
    db = duckdb.connect(str(path), read_only=read_only, config=config)
    db.execute(f"set global TimeZone = 'UTC'; {NO_PROGRESS_BAR}")
    return db


def insert(db: Connection, table: str, rows: pd.DataFrame | pa.Table) -> int:
    """Append rows by column name. A frame's NaN becomes null. `table` is never a user's text."""
    if len(rows):
        arrow = pa.Table.from_pandas(rows, preserve_index=False) if isinstance(rows, pd.DataFrame) else rows
        db.register("new_rows", arrow)
        db.execute(f"insert into {table} by name from new_rows")
        db.unregister("new_rows")
    return len(rows)


def scalar(db: Connection, query: str, parameters: Parameters = None) -> Any:
    """The first value of a query's first row, or None without rows."""
    rows = db.execute(query, parameters).fetchall()  # DuckDB registers no frame while a result is open
    return rows[0][0] if rows else None


def records(db: Connection, query: str, parameters: Parameters = None) -> list[dict[str, Any]]:
    """One dict for each row, with None for null and aware times."""
    result = db.execute(query, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


@dataclass(frozen=True)
class Warehouse:
    """Any open connection locks other processes out, so hold one only to read or write, never to compute."""

    path: Path

    @property
    def journal(self) -> Path:
        """DuckDB's write-ahead log. After a kill or on a full disk, it alone holds the latest changes."""
        return self.path.with_name(f"{self.path.name}.wal")

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self._connection(read_only=True) as db:
            yield db

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """All of the block's changes are kept or, if it raises, none."""
        with self._connection(read_only=False) as db:
            db.begin()
            yield db
            db.commit()

    def frame(self, query: str, parameters: Parameters = None) -> pd.DataFrame:
        with self.reading() as db:
            return db.execute(query, parameters).df()

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """A named lock for work that reads, computes and then writes, so that older never replaces newer.

        The warehouse itself stays free meanwhile. Take this lock before a connection, never inside one.
        """
        with FileLock(made_folder(self.path.parent / "locks") / f"{name}.lock"):
            yield

    @contextmanager
    def kept_open(self) -> Iterator[None]:
        """For a run, with its hundreds of short reads and writes: those close in time share a connection."""
        own = KeptConnection(lambda: self._locked(read_only=False))
        try:
            _KEPT.setdefault(self.path, own)
            yield
        finally:
            if _KEPT.get(self.path) is own:
                del _KEPT[self.path]
            own.close()

    @contextmanager
    def closed(self) -> Iterator[None]:
        """Keeps all other users out, for work on the file itself."""
        if kept := _KEPT.get(self.path):
            kept.close()
        with self._file_lock():
            yield

    @contextmanager
    def _file_lock(self) -> Iterator[None]:
        made_folder(self.path.parent)
        lock = FileLock(self.path.with_suffix(".lock"), thread_local=False)
        # Waiters poll. Without the queue, a backfill that takes the lock again at once would starve them.
        with FileLock(self.path.with_suffix(".queue.lock")):
            held = lock.acquire()
        with held:
            yield

    @contextmanager
    def _connection(self, *, read_only: bool) -> Iterator[Connection]:
        if kept := _KEPT.get(self.path):
            with explaining_faults(self.path), kept.cursor() as db:
                yield db.execute(NO_PROGRESS_BAR)
        else:
            with self._locked(read_only=read_only) as db:
                yield db

    @contextmanager
    def _locked(self, *, read_only: bool) -> Iterator[Connection]:
        with self._file_lock(), explaining_faults(self.path):
            if not self.path.exists():
                self._create()
            with self._connect(read_only=read_only) as db:
                yield db
            if not read_only and self.journal.exists():
                log.warning(
                    "%s: the disk seems to be full. The latest changes are safe in %s: do not delete it.",
                    self.path,
                    self.journal.name,
                )

    def _connect(self, *, read_only: bool) -> Connection:
        with ExitStack() as unless_current:
            db = unless_current.enter_context(connect(self.path, read_only=read_only))
            if (found := versions.format_of(db, self.path)) == versions.MIGRATIONS.format:
                unless_current.pop_all()
                return db
        self._upgrade(found)
        return connect(self.path, read_only=read_only)

    def _upgrade(self, found: int) -> None:
        with connect(self.path) as db:
            db.execute("checkpoint")  # so that the copy needs no journal
        with replacing(copy := backup_path(self.path, found)) as scratch:
            shutil.copy(self.path, scratch)
        with connect(self.path) as db:
            versions.migrate(db, self.path)
        log.info("Upgraded the warehouse from format %d. The earlier file is kept as %s", found, copy)

    def _create(self) -> None:
        if "?" in str(self.path):
            raise InputError(
                f"{self.path}: DuckDB cannot write to a path with ? in it. Choose another --home."
            )
        if self.journal.exists():  # of a warehouse that was moved away, and not to be replayed on this one
            self.journal.replace(self.journal.with_suffix(".wal-orphaned"))
        with replacing(self.path) as scratch, connect(scratch) as db:
            versions.create(db)
            db.execute("checkpoint")  # closing would do it too, but keeps quiet if it fails
