"""Making Dagster's SQLite event log several times cheaper to write.

Dagster builds an SQLAlchemy engine for each statement, and so compiles every statement anew. Each
connection that closes also folds the file's journal back in. Both take longer than a small run's own work.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy

from energy_pipeline.defs.dagster_internals import SQLITE_BUSY_TIMEOUT_SECONDS, SqliteEventLogStorage

JOURNAL_PAGES = 150  # of 4 kB


class KeptEngines:
    """From `keep` until `release`, the storage reuses one connection for each of its files."""

    def __init__(self, storage: Any) -> None:
        self._storage = storage
        self._engines: dict[str, sqlalchemy.Engine] = {}

    def keep(self) -> None:
        if type(self._storage) is SqliteEventLogStorage:
            vars(self._storage)["_connect"] = self._connect

    def release(self) -> None:
        if vars(self._storage).pop("_connect", None):
            while self._engines:
                self._engines.popitem()[1].dispose()

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        if shard not in self._engines:
            with SqliteEventLogStorage._connect(self._storage, shard):  # which creates its tables
                self._engines[shard] = sqlalchemy.create_engine(
                    self._storage.conn_string_for_shard(shard),
                    connect_args={"timeout": SQLITE_BUSY_TIMEOUT_SECONDS},
                )
                sqlalchemy.event.listen(self._engines[shard], "connect", _keep_journal_short)
        with self._storage._db_lock, self._engines[shard].begin() as connection:
            yield connection


def _keep_journal_short(connection: Any, _: object) -> None:
    """So that on a disk that is nearly full, there is still room to record why a run failed."""
    connection.execute(f"pragma wal_autocheckpoint = {JOURNAL_PAGES}")
