"""Using every core within one step. NumPy, scikit-learn and LightGBM release the interpreter's lock."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
MOST_THREADS = min(CORES, 8)  # beyond this the interpreter's lock and memory are the limit


@contextmanager
def threads(count: int = MOST_THREADS) -> Iterator[Callable[..., Iterable[Any]]]:
    """A parallel `map`. Each task's algebra runs on one thread, so results do not depend on the machine."""
    pool = ThreadPoolExecutor(max(1, count), initializer=threadpool_limits, initargs=(1,))
    with threadpool_limits(1):
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)
