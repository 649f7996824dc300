"""Adds the rows that a file's new content gives, and retires the file's own earlier rows that it changes."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from energy_pipeline.durations import SECOND_US
from energy_pipeline.ingest.deliveries.lines import note_shifts
from energy_pipeline.ingest.deliveries.tables import (
    EVER,
    ISOLATED,
    OF_SERIES,
    OUT_OF_SEQUENCE,
    REPLACED,
    Changes,
    RowTable,
    at_microseconds,
    registered,
)
from energy_pipeline.ingest.reading.channels import SCHEMA
from energy_pipeline.warehouse.database import Connection

BATCH_ROWS = 2_000_000
# In a scratch file. `piece` says which version of a chain gave the row.
PARSED = SCHEMA.append(pa.field("left_out", pa.string())).append(pa.field("piece", pa.int32()))
_SCRATCH = PARSED.append(pa.field("file_id", pa.int64())).append(pa.field("version", pa.int64()))


class Missing(NamedTuple):
    """Stored values that a new content no longer holds."""

    rows: int
    first: datetime
    last: datetime


@dataclass
class Arrival:
    """One content of one file, parsed."""

    scratch: Path
    tables: set[RowTable]  # in which it has rows
    rows: int
    compare_from: float | None = None  # in epoch seconds; None if the file has no rows that it could change
    held_from: float = 0  # the first start of the content before
    chain: int = 0  # the first version of the content before
    grown: bool = False  # it starts with the content before
    tail_only: bool = False  # only its end was parsed
    mirror: bool = False
    file_id: int = 0
    versions: list[int] = field(default_factory=list)
    # What adding it found:
    repeats_all: bool = True  # it holds every row of the content before
    blanked: Missing | None = None
    dropped: Missing | None = None


def _same(*columns: str) -> str:
    return " and ".join(f"own.{column} is not distinct from given.{column}" for column in columns)


_CHANNEL = "own.file_id = given.file_id and own.name = given.name and own.channel = given.channel"
_TIME = f"{_CHANNEL} and own.starts_at = given.starts_at and {_same('issued_at')}"
_VALUE = (
    f"{_TIME} and own.ends_at = given.ends_at and own.value = given.value and {_same('known_at', 'note')}"
)
_ROW = f"{_VALUE} and nullif(own.left_out, '{ISOLATED}') is not distinct from given.left_out"
# What becomes of each of a file's stored rows that its new content does not repeat.
_LAPSED = f"""
    create or replace temp table lapsed as
    with spans as (
        select file_id, min(starts_at) as opens, max(starts_at) as closes from given where left_out is null
        group by file_id
    ), facts as (
        select own.*,
            exists (
                from given where {_TIME} and given.left_out is null
                    and (given.note is null or own.note is not null)
                    and (given.note is distinct from 'provisional' or own.note = 'provisional')
            ) as revised,
            exists (from given where {_VALUE} and given.left_out = '{OUT_OF_SEQUENCE}') as doubted,
            exists (
                from given where {_CHANNEL} and own.line = given.line and own.value = given.value
                    and abs(epoch(own.starts_at) - epoch(given.starts_at)) > 27 * 86400
            ) as restamped,
            file_id in (select file_id from own semi join matches using (row_id)) as mended
        from (from own anti join matches using (row_id)) as own
    )
    select row_id, file_id, name, channel, issued_at, starts_at, left_out, revised,
        starts_at between opens and closes as inside, epoch(starts_at) >= held_from as was_held,
        case
            when tail_only and not revised then 'kept'
            when left_out != '{ISOLATED}' then 'withdrawn'  -- a stray that the file has taken back
            when version >= chain and (grown or doubted) then 'withdrawn'  -- the same text, read otherwise
            when revised then 'replaced'
            when left_out = '{ISOLATED}' and (mirror or restamped or (mended and starts_at >= opens))
                then 'withdrawn'
            when mirror then 'dropped'
            else 'kept'
        end as fate
    from facts join scope using (file_id) left join spans using (file_id)"""
# The rows that a mirror drops, and those that stay though the new content has a hole at their time.
_MISSING = f"""
    select own.file_id, fate, count(*), min(own.starts_at), max(own.starts_at)
    from (
        from lapsed
        where left_out is null and (fate = 'dropped' or (fate = 'kept' and inside and issued_at is null))
    ) as own
    asof left join given on {_CHANNEL} and own.starts_at >= given.starts_at
    where own.issued_at is not null or given.starts_at is null
        or (given.ends_at <= own.starts_at and given.starts_at < own.starts_at)
    group by all"""


def add_rows(
    db: Connection, arrivals: Sequence[Arrival], tables: Sequence[RowTable], changes: Changes
) -> None:
    """`arrivals` are of different files, whose rows belong in `tables`."""
    compared = [arrival for arrival in arrivals if arrival.compare_from is not None]
    for table in tables:
        if direct := [each for each in arrivals if each.compare_from is None and table in each.tables]:
            with registered(db, "scratch", _parsed_rows(direct)):
                _insert(db, table, _given(table))
        if compared and (any(table in each.tables for each in compared) or _has_rows(db, table)):
            sizes = itertools.accumulate(arrival.rows for arrival in compared)
            for _, batch in itertools.groupby(
                zip(sizes, compared, strict=True), lambda p: p[0] // BATCH_ROWS
            ):
                _add_differences(db, table, [arrival for _, arrival in batch], changes)


def _has_rows(db: Connection, table: RowTable) -> bool:
    return bool(db.execute(f"from {table.table} limit 1").fetchall())


def _given(table: RowTable) -> str:
    return f"select file_id, version, line, left_out, {table.given}"


def _insert(db: Connection, table: RowTable, rows: str) -> None:
    db.execute(f"""
        insert into {table.table} by name
        select file_id, version, version as delivery, line, left_out, {table.stored} from ({rows})""")


def _parsed_rows(arrivals: Sequence[Arrival]) -> pa.RecordBatchReader:
    def rows() -> Iterator[pa.RecordBatch]:
        for arrival in arrivals:
            with pa.OSFile(str(arrival.scratch)) as stream:
                for batch in pa.ipc.open_stream(stream):
                    versions = pa.array(arrival.versions, pa.int64()).take(batch["piece"])
                    columns = [*batch.columns, pa.repeat(arrival.file_id, len(batch)), versions]
                    yield pa.RecordBatch.from_arrays(columns, schema=_SCRATCH)

    return pa.RecordBatchReader.from_batches(_SCRATCH, rows())


def _add_differences(db: Connection, table: RowTable, arrivals: list[Arrival], changes: Changes) -> None:
    names = "file_id", "compare_from", "held_from", "chain", "grown", "tail_only", "mirror"
    scope = {name: [getattr(arrival, name) for arrival in arrivals] for name in names}
    scope["first_version"] = [arrival.versions[0] for arrival in arrivals]
    with registered(db, "scratch", _parsed_rows(arrivals)):
        db.execute(f"create or replace temp table given as {_given(table)}")
    with registered(db, "scope", scope):
        db.execute(
            f"""create or replace temp table own as
            select r.* from {table.rows} as r join scope using (file_id)
            where delivered and left_out is distinct from '{REPLACED}' and version < first_version
                and epoch(starts_at) >= compare_from and starts_at >= {at_microseconds("?")}""",
            [max(min(scope["compare_from"]), EVER) * SECOND_US],
        )
        db.execute(f"""
            create or replace temp table matches as
            select own.row_id, given.rowid as given_row, own.left_out is not null as stray, given.line
            from own join given on {_ROW};
            {_LAPSED}""")
        if table in OF_SERIES and not all(arrival.grown or arrival.tail_only for arrival in arrivals):
            note_shifts(db)
    _note_missing(db, {arrival.file_id: arrival for arrival in arrivals})
    retired = "from lapsed where fate != 'kept'"
    starts = f"select name, epoch_us(min(starts_at)) {retired} and left_out is null group by name"
    changes.add(table, db.execute(starts).fetchall())
    if table in OF_SERIES:
        lost = f"select distinct name {retired} and not revised and coalesce(left_out = '{ISOLATED}', true)"
        changes.shrunk.update(name for (name,) in db.execute(lost).fetchall())
    db.execute(f"""
        update {table.table} as r set line = moved.line
        from (
            select row_id, min(line) as line from matches where stray group by row_id
            union all
            select row_id, 0 from lapsed where fate = 'kept' and left_out is not null and was_held
        ) as moved where r.rowid = moved.row_id;
        update {table.table} set left_out = '{REPLACED}'
        where rowid in (select row_id from lapsed where fate = 'replaced');
        delete from {table.table}
        where rowid in (select row_id from lapsed where fate in ('withdrawn', 'dropped'))""")
    _insert(db, table, "from given where rowid not in (select given_row from matches) order by rowid")
    db.execute("drop table given; drop table own; drop table matches; drop table lapsed")


def _note_missing(db: Connection, arrivals: dict[int, Arrival]) -> None:
    for (file_id,) in db.execute("select distinct file_id from lapsed where was_held").fetchall():
        arrivals[file_id].repeats_all = False
    for file_id, fate, *missing in db.execute(_MISSING).fetchall():
        if fate == "dropped":
            arrivals[file_id].dropped = Missing(*missing)
        else:
            arrivals[file_id].blanked = Missing(*missing)
