"""What the portal reads in place of the warehouse: JSON documents in a SQLite file, swapped in by rename."""

import json
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from energy_pipeline.files import replacing

FORMAT = 1

Document = tuple[str, str, Any]  # kind, key, body


def write(home: Path, documents: Iterable[Document]) -> None:
    with (
        replacing(home / "snapshot" / "documents.sqlite") as scratch,
        closing(sqlite3.connect(scratch)) as db,
    ):
        db.executescript(f"""
            pragma journal_mode = off;
            pragma user_version = {FORMAT};
            create table documents (kind text, key text, body text not null, primary key (kind, key));
        """)
        rows = ((kind, key, json.dumps(body)) for kind, key, body in documents)
        db.executemany("insert into documents values (?, ?, ?)", rows)
        db.commit()
