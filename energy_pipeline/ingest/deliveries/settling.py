"""After rows were added or removed: works out anew what depends on them, and tells the later steps."""

from collections.abc import Collection, Sequence
from datetime import datetime

from energy_pipeline.ingest.deliveries.counter_intervals import update_counter_intervals
from energy_pipeline.ingest.deliveries.lives import Lives
from energy_pipeline.ingest.deliveries.overlaps import date_repeats, update_conflicts
from energy_pipeline.ingest.deliveries.tables import (
    COUNTERS,
    FUTURE,
    OF_SERIES,
    PRICES,
    READINGS,
    STAGE,
    TABLES,
    WEATHER,
    WEATHER_STEP,
    Changes,
    RowTable,
    last_id,
    registered,
)
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.pending import CHECKS, mark_pending
from energy_pipeline.warehouse.records import finish, finished_with, forget_parts


def settle(
    db: Connection, site: Site, changes: Changes, lives: Lives | None = None, added: Sequence[int] = ()
) -> None:
    """`added` are the versions whose rows were added, and `lives` has their stretches."""
    overlapping = changes.shrunk | (lives.overlapping() if lives else set())
    if lives or changes.shrunk:
        (lives or Lives(db)).apply(
            db, changes, trusted_sources(db, site), min(added, default=last_id(db) + 1)
        )
    overlapping |= {name for table in OF_SERIES for name in changes.since[table]}
    for table in TABLES if added else ():
        query = f"select name, epoch_us(min(starts_at)) {_added(table)} and left_out is null group by name"
        with registered(db, "added", {"version": added}):
            changes.add(table, db.execute(query, [min(added)]).fetchall())
        date_repeats(db, table, _among(changes, table, overlapping))
    _record_deliveries(db, added)
    update_counter_intervals(db, site, changes)
    if db.execute("from raw_sources where section = 'readings' offset 1").fetchall():
        overlapping |= changes.since[
            COUNTERS
        ].keys()  # whose intervals may reach back to another source's rows
    for table in TABLES:
        update_conflicts(db, table, _among(changes, table, overlapping))
    hand_on(db, changes)


def settle_migrated_rows(db: Connection, site: Site, now: datetime) -> None:
    """Once after the migration: judges the rows from before deliveries, and leaves their order as it is."""
    if finished_with(db, STAGE, "migrated") is None:
        return
    forget_parts(db, STAGE, ["migrated"])
    db.execute("delete from log_findings where stage = 'ingest' and part ^@ 'counters '")
    changes, everything = Changes(), Changes()
    for table in TABLES:
        names = db.execute(f"select distinct {table.name} from {table.table}").fetchall()
        everything.add_whole(table, (name for (name,) in names))
    for table in OF_SERIES:
        query = f"""
            update {table.table} set left_out = '{FUTURE}' where {table.delivered} and {table.start} > ?
            returning series, epoch_us({table.start})"""
        changes.add(table, db.execute(query, [now]).fetchall())
    changes.shrunk = everything.shrunk
    Lives(db).apply(db, changes, trusted_sources(db, site), last_id(db) + 1)
    changes.add(COUNTERS, everything.since[COUNTERS].items())
    update_counter_intervals(db, site, changes)
    for table in TABLES:
        update_conflicts(db, table, everything.since[table])
    hand_on(db, changes)


def hand_on(db: Connection, changes: Changes) -> None:
    """Marks what has changed for the checks and for the weather's resampling."""
    for table, step in ((READINGS, CHECKS), (WEATHER, WEATHER_STEP), (PRICES, None)):
        if changes.since[table]:
            if step:
                mark_pending(db, step, changes.since[table])
            finish(db, STAGE, table.table, str(revision(db, table.table) + 1))


def revision(db: Connection, table: str) -> int:
    """Rises whenever the rows that count in this table change."""
    return int(finished_with(db, STAGE, table) or 0)


def trusted_sources(db: Connection, site: Site) -> list[int]:
    places = [place for place, source in enumerate(site.readings) if source.trust_stamps]
    query = "select source_id from raw_sources where section = 'readings' and place in ?::integer[]"
    return [source for (source,) in db.execute(query, [places]).fetchall()] if places else []


def _added(table: RowTable) -> str:
    return f"from {table.rows} semi join added using (version) where delivered and version >= ?"


def _among(changes: Changes, table: RowTable, series: Collection[str]) -> dict[str, int]:
    """The changes of these series, and of all places and prices."""
    return {
        name: start
        for name, start in changes.since[table].items()
        if table not in OF_SERIES or name in series
    }


def _record_deliveries(db: Connection, added: Sequence[int]) -> None:
    """A version that only repeats what its source had given is no delivery."""
    if not added:
        return
    rows = " union all ".join(
        f"select version, file_id, left_out, starts_at, ends_at {_added(table)} and delivery = version"
        for table in TABLES
    )
    with registered(db, "added", {"version": added}):
        db.execute(
            f"""insert into raw_deliveries
            select version, file_id, arrived_at, first_stamp, last_stamp, row_count
            from (
                select version, count(*) as row_count,
                    min(starts_at) filter (coalesce(left_out, 'replaced') = 'replaced') as first_stamp,
                    max(ends_at) filter (coalesce(left_out, 'replaced') = 'replaced') as last_stamp
                from ({rows}) group by version
            ) join raw_versions using (version) order by version""",
            [min(added)] * len(TABLES),
        )
