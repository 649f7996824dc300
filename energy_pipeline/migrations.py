"""Numbered SQL migrations, as the warehouse, the logins and the inbox keep them.

`0003_some_words.sql` turns format 2 into format 3. A released migration is never edited.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from energy_pipeline.errors import InputError, newer_release

BACKUPS = "backups"  # in the home folder


@dataclass(frozen=True)
class Migrations:
    folder: Path

    @cached_property
    def _files(self) -> dict[int, Path]:
        return {int(file.name[:4]): file for file in self.folder.glob("[0-9][0-9][0-9][0-9]_*.sql")}

    @property
    def format(self) -> int:
        """The format that this release writes."""
        return max(self._files)

    def pending(self, store: Path, found: int) -> list[str]:
        """The scripts that bring a store from format `found` up to date. Raises if there is no way."""
        if found > self.format:
            raise newer_release(store, found, self.format)
        numbers = range(found + 1, self.format + 1)
        if not self._files.keys() >= set(numbers):
            raise InputError(f"{store}: no release wrote format {found}. Restore the file from a backup.")
        return [self._files[number].read_text(encoding="utf-8") for number in numbers]


def backup_path(store: Path, found: int) -> Path:
    """Where a store is copied to before it is migrated from format `found`."""
    return store.parent / BACKUPS / f"format-{found}" / store.name
