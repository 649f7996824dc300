"""The SQLite file of the logins. It lies beside the warehouse, so that rebuilding that loses none."""

from pathlib import Path

from energy_pipeline.migrations import Migrations
from energy_pipeline.sqlite_store import SqliteStore

MIGRATIONS = Migrations(Path(__file__).with_name("migrations"))


class Store(SqliteStore):
    holds = "the logins"
    remedy = "Restore it from a backup, or move it away and invite everyone again."

    def __init__(self, path: Path, *, alone: bool = False, checked: bool = False) -> None:
        super().__init__(path, MIGRATIONS, alone=alone, checked=checked)
