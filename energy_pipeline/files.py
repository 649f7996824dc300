"""Writing files so that readers see all or nothing, and telling when a folder has changed."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from energy_pipeline.errors import InputError, explaining_full_disk

SCRATCH = ".scratch-"


def made_folder(path: Path) -> Path:
    try:
        with explaining_full_disk(path):
            path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: this folder cannot be made: {error.strerror}. Choose another.") from None
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path`, by rename, if the block succeeds."""
    with explaining_full_disk(path), scratch_folder(path.parent) as folder:
        scratch = folder / path.name
        yield scratch
        sync(scratch)
        scratch.replace(path)


def sync(path: Path) -> None:
    """Waits for the disk. A file renamed before that may be empty after a power cut."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A folder that lasts as long as the block. If the process is killed, the next one here removes it."""
    sweep(made_folder(parent))
    lock = parent / f"{SCRATCH}{uuid.uuid4().hex}.lock"
    with FileLock(lock):
        try:
            lock.with_suffix("").mkdir(mode=0o700)
            yield lock.with_suffix("")
        finally:
            _discard(lock)


def sweep(parent: Path) -> None:
    """Removes the scratch folders whose makers have died."""
    for lock in parent.glob(f"{SCRATCH}*.lock"):
        with suppress(Timeout, OSError), FileLock(lock, blocking=False):
            _discard(lock)


def is_held(lock: Path) -> bool:
    """Whether a living process has this lock."""
    if not lock.exists():
        return False
    try:
        with FileLock(lock, blocking=False):
            return False
    except Timeout:
        return True


def _discard(lock: Path) -> None:
    shutil.rmtree(lock.with_suffix(""), ignore_errors=True)
    with suppress(OSError):
        lock.unlink()


def folder_state(folder: Path, *left_out: str) -> str:
    """The names, sizes and times of all files under a folder, as text that changes when any of them does."""
    lines = []
    for parent, folders, names in os.walk(folder):
        folders[:] = set(folders).difference(left_out)
        for name in names:
            with suppress(OSError):
                status = os.stat(f"{parent}/{name}")  # noqa: PTH116  (a Path takes three times as long)
                lines.append(f"{name} {status.st_size} {status.st_ctime_ns}")
    return "\n".join(sorted(lines))
