"""Using every core within one step."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from energy_pipeline.memory_settings import apply_memory_settings
from energy_pipeline.parallel import CORES

MAX_THREADS = min(CORES, 8)  # beyond this the GIL and memory are the limit
IDLE_SECONDS = 20  # after which a child process ends, and frees its memory


@contextmanager
def threads(count: int = MAX_THREADS) -> Iterator[Callable[..., Iterable[Any]]]:
    """A parallel `map`, for work on large arrays, during which the GIL is released.

    Each task's algebra runs on one thread, so results do not depend on the machine.
    """
    pool = ThreadPoolExecutor(max(1, count), initializer=threadpool_limits, initargs=(1,))
    with threadpool_limits(1):
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def processes() -> Iterator[Callable[..., Iterable[Any]]]:
    """The same for hundreds of small tasks, which would queue for the GIL. They must pickle."""
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1, idle_worker_timeout=IDLE_SECONDS):
        pool = Parallel(
            MAX_THREADS, return_as="generator", max_nbytes=None, initializer=_begin, initargs=(os.getpid(),)
        )
        yield lambda work, items: pool(map(delayed(work), items))


def _begin(parent: int) -> None:
    """A child process ends when its parent does, even by SIGKILL."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    apply_memory_settings()
    threading.Thread(target=watch, daemon=True).start()
