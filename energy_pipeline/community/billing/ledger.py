"""The SQLite file of all that was invoiced, sent and paid.

It lies beside the warehouse, so that restoring or rebuilding that takes back no invoice and frees no number.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from pathlib import Path

from energy_pipeline.migrations import Migrations
from energy_pipeline.project import LEDGER
from energy_pipeline.sqlite_store import SqliteStore

MIGRATIONS = Migrations(Path(__file__).with_name("migrations"))
Books = sqlite3.Connection  # to the ledger, within a transaction

REVISION = "revision"  # a note that changes with every change


class Ledger(SqliteStore):
    holds = "the invoices and payments"
    remedy = "Restore a backup."

    def __init__(self, path: Path, *, alone: bool = False, checked: bool = False) -> None:
        super().__init__(path, MIGRATIONS, alone=alone, checked=checked)

    @contextmanager
    def books(self) -> Iterator[Books]:
        with self.transaction() as books:
            before = books.total_changes
            yield books
            if books.in_transaction and books.total_changes != before:
                books.execute("replace into notes values (?, hex(randomblob(8)))", [REVISION])


@contextmanager
def opened(home: Path) -> Iterator[Ledger]:
    with closing(Ledger(home / LEDGER)) as ledger:
        yield ledger


def note(books: Books, name: str) -> str | None:
    row = books.execute("select value from notes where name = ?", [name]).fetchone()
    return row and row[0]


def set_note(books: Books, name: str, value: object | None) -> None:
    books.execute("delete from notes where name = ?", [name])
    if value is not None:
        books.execute("insert into notes values (?, ?)", [name, str(value)])


def to_cents(amount: Decimal) -> int:
    return int(amount * 100)


def from_cents(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)
