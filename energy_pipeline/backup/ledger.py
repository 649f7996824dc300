"""The ledger in a restore. An invoice that went out cannot be taken back, so the newer ledger stays."""

import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path

from energy_pipeline.community.billing.ledger import Ledger, set_note
from energy_pipeline.community.billing.numbers import RESTORED_ON
from energy_pipeline.errors import FullDiskError, InputError

DOCUMENTS = "select number, member, net, vat from documents"
# Whether these went out after the backup is not known.
UNSENT = """
    insert or ignore into mails
    select 'invoice ' || reference, member, 'invoice', 'unsure', null, ? from settlements
    where month = (select max(month) from settlements)
"""


def is_up_to_date(live: Path, backed_up: Path) -> bool:
    """Whether the home's ledger can be read, and has documents: all of the backup's among them."""
    if not live.exists():
        return False
    try:
        own = _documents(live)
    except FullDiskError:
        raise
    except (InputError, sqlite3.DatabaseError):
        return False
    return bool(own) and own >= (_documents(backed_up) if backed_up.exists() else set())


def mark_as_restored(path: Path, today: date, *, sends_mail: bool) -> None:
    """So that closing asks which numbers were given since, and no mail goes a second time unasked."""
    with closing(Ledger(path)) as ledger, ledger.books() as books:
        set_note(books, RESTORED_ON, today)
        if sends_mail:
            books.execute(UNSENT, [str(today)])


def _documents(path: Path) -> set[tuple]:
    with closing(Ledger(path, checked=True)) as ledger:
        return set(ledger.rows(DOCUMENTS))
