"""The errors that users are meant to read."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

# DuckDB, Arrow and SQLite pass a refused write on as text, without its error number.
NO_ROOM = {
    "No space left on device": "the disk is full",
    "database or disk is full": "the disk is full",
    "Disk quota exceeded": "the disk quota is used up",
    "File too large": "the disk is full, or allows no file this large",
    "disk I/O error": "the disk is full or failing",
}


class InputError(Exception):
    """Something the operator can mend. The message names the place, the cause and the way out.

    It is no ValueError, because the readers of data and model files take those for damage.
    """


class ArgumentError(InputError, ValueError):
    """A mistake in a command as it was typed or in a Python call, which is no failure of the site."""


class FullDiskError(InputError):
    """A write was refused for want of room."""


def full_disk(place: Path | str, message: str) -> FullDiskError | None:
    """The error to show, if a library's `message` means that there was no room to write."""
    for sign, cause in NO_ROOM.items():
        if sign in message:
            return FullDiskError(
                f"{place}: cannot be written, because {cause}. What was stored before is safe. "
                "Free some space there, and run again."
            )
    return None


@contextmanager
def explaining_full_disk(place: Path | str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if explained := full_disk(place, str(error)):
            raise explained from None
        raise


def newer_release(path: Path | str, found: int, known: int) -> InputError:
    return InputError(
        f"{path}: written by a newer release (format {found}; this one reads up to {known}). "
        "Upgrade energy-pipeline. The file is unchanged."
    )


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them when none is near."""
    names = sorted(choices)
    by_folded = {name.casefold(): name for name in names}
    if near := difflib.get_close_matches(word.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[near[0]]}"?'
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:20])}{', …' if len(names) > 20 else ''}."
