"""The log of the operators' actions in a backup. Of the inbox, only that is worth keeping for long."""

import sqlite3
from contextlib import closing
from pathlib import Path

from energy_pipeline.errors import FullDiskError, InputError
from energy_pipeline.ingest.inbox.store import FILE, Inbox

# One that still waited must not be carried out again after a restore.
ENDED = "select * from actions where ended_at is not null"


def open_inbox(path: Path, *, alone: bool = False, checked: bool = False) -> Inbox:
    return Inbox(path.parent, alone=alone, checked=checked)


def lacks_actions(home: Path, backed_up: Path) -> bool:
    """Whether the inbox in the folder `backed_up` has an action that the home's lacks, or cannot give."""
    if not (backed_up / FILE).exists():
        return False
    wanted = _keys(backed_up)
    try:
        return not wanted <= _keys(home)
    except FullDiskError:
        raise
    except (InputError, sqlite3.DatabaseError):
        return True


def replace_actions(home: Path, backed_up: Path) -> None:
    with Inbox.opened(backed_up) as source, Inbox.opened(home) as target, target.transaction() as db:
        db.execute("delete from actions")
        for row in source.rows(ENDED):
            db.execute(f"insert into actions values ({', '.join('?' * len(row))})", row)


def _keys(folder: Path) -> set[tuple]:
    with closing(Inbox(folder, checked=True)) as inbox:
        return set(inbox.rows(f"select once, asked_at from ({ENDED})"))
