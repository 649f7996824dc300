"""Replans that wait in the inbox until a run takes them into the warehouse."""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa

from energy_pipeline.errors import explaining_full_disk
from energy_pipeline.ingest.inbox.store import FILE, NEWS, Inbox


def add_waiting(home: Path, issued_at: pd.Timestamp, tables: Mapping[str, pd.DataFrame]) -> None:
    rows = [
        (int(issued_at.timestamp()), name, _packed(table)) for name, table in tables.items() if len(table)
    ]
    with Inbox.opened(home) as inbox:
        with explaining_full_disk(inbox.path), inbox.transaction() as db:
            db.executemany("insert into plans values (?, ?, ?)", rows)
        inbox.set_note(NEWS, time.time())


def waiting_issues(home: Path) -> list[int]:
    """In epoch seconds."""
    if not (home / FILE).exists():
        return []
    with Inbox.opened(home) as inbox:
        return [issue for (issue,) in inbox.rows("select distinct issued_at from plans order by 1")]


def waiting_tables(home: Path, issues: Collection[int]) -> dict[str, pd.DataFrame]:
    """The rows of those plans, by table."""
    parts = defaultdict(list)
    if issues:
        with Inbox.opened(home) as inbox:
            rows = inbox.rows("select * from plans where issued_at >= ? order by issued_at", min(issues))
        for issue, name, packed in rows:
            if issue in issues:
                parts[name].append(pa.ipc.open_stream(packed).read_all())
    return {
        name: pa.concat_tables(each, promote_options="permissive").to_pandas() for name, each in parts.items()
    }


def remove_waiting(home: Path, issues: Collection[int]) -> None:
    if issues:
        with Inbox.opened(home) as inbox, inbox.transaction(durable=False) as db:
            db.executemany("delete from plans where issued_at = ?", [(issue,) for issue in issues])


def _packed(rows: pd.DataFrame) -> bytes:
    table, sink = (
        pa.Table.from_pandas(rows, preserve_index=False).replace_schema_metadata(),
        pa.BufferOutputStream(),
    )
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()
