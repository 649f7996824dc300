"""Where deliveries overlap: a value given before keeps its place, and a different one is a conflict."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from energy_pipeline.durations import DAY_US
from energy_pipeline.ingest.deliveries.conflicts import conflicts
from energy_pipeline.ingest.deliveries.tables import REPLACED, RowTable, at_microseconds, registered
from energy_pipeline.warehouse.database import Connection, insert

BATCH_ROWS = 2_000_000
_LIVE = f"coalesce(left_out, '{REPLACED}') = '{REPLACED}'"


def _recent(table: RowTable) -> str:
    """The rows of the names in `touched` that end from their `since` on, with those that were replaced."""
    return f"""(
        from {table.rows} join touched using (name)
        where {_LIVE} and epoch_us(ends_at) >= since and ends_at >= {at_microseconds("$since")}
            and name between $first and $last
    )"""


@contextmanager
def _touching(db: Connection, since: Mapping[str, int]) -> Iterator[dict[str, object]]:
    """Makes the table `touched`, and yields the parameters of `_recent`."""
    with registered(db, "touched", {"name": list(since), "since": list(since.values())}):
        yield {"since": min(since.values()), "first": min(since), "last": max(since)}


def date_repeats(db: Connection, table: RowTable, since: Mapping[str, int]) -> None:
    """Gives a value that its source has given before, in any file, the delivery that first gave it.

    So a copy or an overlapping download does not undo a correction. A file that changes its own word does.
    A live source is one file in this, whichever days its values came on.
    """
    if not since:
        return
    query = f"""
        update {table.table} as r set delivery = repeats.first_given
        from (
            select row_id, delivery,
                min(delivery) over (
                    partition by source_id, name, channel, issued_at, starts_at, ends_at, value, note
                ) as first_given
            from {_recent(table)} join (
                select file_id, source_id, live_settings is not null as is_live
                from raw_files left join raw_sources using (source_id)
            ) using (file_id)
            where delivered
            qualify first_given < delivery and epoch_us(starts_at) >= since
                and if(
                    is_live,
                    lag(value) over (partition by source_id, name, channel, starts_at order by version)
                        = value,
                    version = min(version) over (partition by file_id, name, channel, issued_at, starts_at)
                )
        ) as repeats where r.rowid = repeats.row_id"""
    for names in _contested(db, table, since):
        with _touching(db, {name: since[name] for name in names}) as bounds:
            db.execute(query, bounds)


def _contested(db: Connection, table: RowTable, since: Mapping[str, int]) -> Iterator[dict[str, int]]:
    """In batches, the names with rows of several versions, each with the UTC day on which those begin."""
    with _touching(db, since) as bounds:
        found = db.execute(
            f"""select sum(count(*)) over (order by name) // {BATCH_ROWS}, name,
                least(epoch_us(min(starts_at)), min(since)) // {DAY_US} * {DAY_US}
            from {_recent(table)} group by name having min(version) < max(version)
            order by name""",
            bounds,
        ).fetchall()
    for _, batch in itertools.groupby(found, lambda row: row[0]):
        yield {name: start for _, name, start in batch}


def update_conflicts(db: Connection, table: RowTable, since: Mapping[str, int]) -> None:
    """Works out raw_conflicts anew for these names, from these times on."""
    if not since:
        return
    since = {name: start // DAY_US * DAY_US for name, start in since.items()}
    _delete_conflicts(db, table, since)
    query = f"""
        select name, channel, since, dense_rank() over (order by name, channel, issued_at) as run,
            epoch_us(starts_at) as start, epoch_us(ends_at) as "end", value, file_id, version, delivery, line,
            left_out is null as counts, note is null as measured
        from {_recent(table)}"""
    for batch in _contested(db, table, since):
        _delete_conflicts(db, table, batch)
        with _touching(db, batch) as bounds:
            rows = db.execute(query, bounds).df()
        insert(db, "raw_conflicts", conflicts(rows, table))


def _delete_conflicts(db: Connection, table: RowTable, since: Mapping[str, int]) -> None:
    with _touching(db, since):
        db.execute(
            """delete from raw_conflicts as c using touched
            where raw_table = ? and c.name = touched.name and epoch_us(starts_at) >= since""",
            [table.table],
        )
