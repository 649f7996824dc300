"""Settings for a process that works through many arrays. They change its speed, and no result."""

import atexit
import ctypes
import gc
import platform

TRIM_THRESHOLD, TOP_PAD, MMAP_THRESHOLD = -1, -2, -3  # the parameters of glibc's mallopt
MEBIBYTES = {TRIM_THRESHOLD: 256, TOP_PAD: 16, MMAP_THRESHOLD: 32}


def apply_memory_settings() -> None:
    gc.set_threshold(100_000)  # by default it spends seconds looking for garbage among the libraries' objects
    atexit.register(gc.freeze)  # or it would look through them once more as the process ends
    if platform.libc_ver()[0] == "glibc":
        # By default a freed array goes back to the kernel, and the next one is faulted in page by page.
        for parameter, size in MEBIBYTES.items():
            ctypes.CDLL(None).mallopt(parameter, size << 20)
