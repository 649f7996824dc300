"""Progress of long work, as log lines that reach both the terminal and the Dagster UI."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

log = logging.getLogger(__name__)
QUIET_SECONDS, QUIET_SHARE = 3.0, 0.2  # between two lines: at least that, and of the time spent so far
Item = TypeVar("Item")


class Progress:
    """Counts finished units of work and estimates the time that remains. Threads may share one."""

    def __init__(self, label: str, total: int) -> None:
        self._label, self._total, self._done = label, total, 0
        self._started = self._reported = time.monotonic()
        self._lock = threading.Lock()

    def counting(self, items: Iterable[Item]) -> Iterator[Item]:
        """The items, each of which is one finished unit."""
        for item in items:
            self.advance()
            yield item

    def advance(self, units: int = 1) -> None:
        with self._lock:
            self._done += units
            now = time.monotonic()
            if self._done >= self._total:
                log.info("%s: %d done in %s", self._label, self._total, _spoken(now - self._started))
            elif now - self._reported >= max(QUIET_SECONDS, QUIET_SHARE * (now - self._started)):
                left = (now - self._started) * (self._total - self._done) / self._done
                log.info("%s: %d of %d, about %s left", self._label, self._done, self._total, _spoken(left))
                self._reported = now


def _spoken(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
