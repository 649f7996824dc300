"""A connection that stays open for a moment after use, since opening the warehouse takes 30 ms."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

import duckdb

KEPT_SECONDS = 2.0  # the longest that another process waits for a connection that is not in use


class KeptConnection:
    """Serves one thread at a time. `opener` locks and opens the warehouse, and undoes both on leaving."""

    def __init__(self, opener: Callable[[], AbstractContextManager[duckdb.DuckDBPyConnection]]) -> None:
        self._opener, self._in_use, self._to_close = opener, threading.Lock(), ExitStack()
        self._db: duckdb.DuckDBPyConnection | None = None
        self._closes_at = 0.0

    @contextmanager
    def cursor(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """It has its own transaction and temporary tables, which end with the block."""
        with self._in_use:
            db = self._db or self._open()
            try:
                with db.cursor() as cursor:
                    yield cursor
            except BaseException:
                self._close()  # after some errors, DuckDB refuses all work until it is opened again
                raise
            if time.monotonic() > self._closes_at:
                self._close()

    def close(self) -> None:
        with self._in_use:
            self._close()

    def _open(self) -> duckdb.DuckDBPyConnection:
        self._db = self._to_close.enter_context(self._opener())
        self._closes_at = time.monotonic() + KEPT_SECONDS
        timer = threading.Timer(KEPT_SECONDS, self.close)
        self._to_close.callback(timer.cancel)
        timer.start()
        return self._db

    def _close(self) -> None:
        self._db = None
        self._to_close.close()
