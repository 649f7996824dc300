"""Takes files' rows out of the warehouse, to forget them or to read them again."""

from collections.abc import Sequence

from energy_pipeline.ingest.deliveries.tables import COUNTERS, READINGS, TABLES, Changes, registered
from energy_pipeline.ingest.deliveries.versions import delete_versions
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import replace_findings_of_parts

FILE_STAGES = (
    "ingest",
    "regional",
    "prices",
)  # of the findings about single files, whose parts are the files' ids
EVERY_VERSION = 0, 2**62


def delete_rows(db: Connection, ranges: Sequence[tuple[int, int, int]], changes: Changes) -> None:
    """Deletes the rows and deliveries in each range of a file's id, a first and a last version."""
    if not ranges:
        return
    ids, firsts, lasts = zip(*ranges, strict=True)
    within = "using ranges where r.file_id = ranges.file_id and r.{} between oldest and newest"
    note_names(db, ids, changes)
    with registered(db, "ranges", {"file_id": ids, "oldest": firsts, "newest": lasts}):
        for table in TABLES:
            db.execute(f"delete from {table.table} as r {within.format('version')}")
        db.execute(f"delete from raw_line_shifts as r {within.format('version')}")
        db.execute(f"delete from raw_deliveries as r {within.format('delivery')}")
    db.execute("delete from raw_readings where derived and file_id in ?::bigint[]", [ids])


def note_names(db: Connection, file_ids: Sequence[int], changes: Changes) -> None:
    """Notes that all series and places of these files have changed from their start."""
    for table in TABLES:
        query = f"select distinct {table.name} from {table.table} where file_id in ?::bigint[]"
        names = [name for (name,) in db.execute(query, [file_ids]).fetchall()]
        changes.add_whole(table, names)
        if table is COUNTERS:
            changes.add_whole(READINGS, names)


def delete_files(db: Connection, file_ids: Sequence[int], changes: Changes) -> None:
    """Deletes all that is kept of these files."""
    if not file_ids:
        return
    delete_rows(db, [(file_id, *EVERY_VERSION) for file_id in file_ids], changes)
    with registered(db, "files", {"file_id": file_ids}):
        delete_versions(db, "select version from raw_versions semi join files using (file_id)")
        for table in ("raw_files", "raw_bad_cells", "raw_events", "raw_line_shifts"):
            db.execute(f"delete from {table} where file_id in (from files)")
    close_file_findings(db, file_ids)
    db.execute("""
        delete from raw_sources as s
        where place < 0 and not exists (from raw_files as f where f.source_id = s.source_id)""")


def close_file_findings(db: Connection, file_ids: Sequence[int]) -> None:
    for stage in FILE_STAGES if file_ids else ():
        replace_findings_of_parts(db, stage, dict.fromkeys(map(str, file_ids), ()))


def drop_outgrown(db: Connection, outgrown: Sequence[tuple[int, int, int]]) -> None:
    """Drops the bytes of contents that a later one makes needless, given as for `delete_rows`.

    They stay if the file is in conflict with one that came since, as only they can show which was first.
    """
    if outgrown:
        ids, firsts, lasts = zip(*outgrown, strict=True)
        with registered(db, "ranges", {"file_id": ids, "oldest": firsts, "newest": lasts}):
            delete_versions(
                db,
                """select version from raw_versions join ranges using (file_id)
                where version between oldest and newest and not exists (
                    from raw_conflicts where winner_file != loser_file and (
                        (winner_file = file_id and loser_version > oldest)
                        or (loser_file = file_id and winner_version > oldest)
                    )
                )""",
            )


def rename_registers(db: Connection, file_ids: list[int], added: list[int]) -> None:
    """Counter readings that were not read again have their column's old name, and would add to the new one's.

    A register takes the name of the one that now has the same readings, or of the only one.
    """
    query = """
        with own as (
            select raw_counters.*, source_id, version in $added::bigint[] as is_new
            from raw_counters join raw_files using (file_id)
            where is_new or file_id in $files::bigint[]
        ), registers as (
            select source_id, series, is_new, list(distinct register) as names from own group by all
        ), renamed as (
            select source_id, series, old.names[1] as old_name, new.names[1] as new_name
            from registers as old join registers as new using (source_id, series)
            where new.is_new and not old.is_new and len(old.names) = 1 and len(new.names) = 1
            union
            select source_id, series, old.register, mode(new.register)
            from own as old join own as new using (source_id, series, read_at, kwh)
            where new.is_new and not old.is_new and kwh > 0 group by all
        )
        update raw_counters as c set register = new_name from renamed join raw_files using (source_id)
        where c.file_id = raw_files.file_id and c.file_id in $files and c.version not in $added
            and c.series = renamed.series and c.register = old_name and old_name != new_name"""
    if file_ids and added:
        db.execute(query, {"files": file_ids, "added": added})
