"""Carries the deliveries that a backup lacks over from the warehouse that it replaces."""

from datetime import UTC, datetime
from pathlib import Path

from energy_pipeline.ingest.deliveries.findings import update_findings
from energy_pipeline.ingest.deliveries.removing import delete_files, note_names
from energy_pipeline.ingest.deliveries.settling import settle
from energy_pipeline.ingest.deliveries.tables import STAGE, TABLES, Changes, last_id, take_ids
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse import versions
from energy_pipeline.warehouse.database import Connection, connect, scalar

# Two warehouses share their ids if one descends from the other. Else the replaced one's get higher numbers.
_IS_DESCENDANT = """
    select count(*) > 0 and bool_and(own.file_id = other.file_id and own.arrived_at = other.arrived_at)
    from raw_versions as own join replaced.raw_versions as other using (version)"""
_CARRIED = """
    create temp table carried as
    from replaced.raw_files semi join (
        from replaced.raw_versions where if($shift = 0, version > $last, arrived_at > $made_at)
    ) using (file_id)"""
_SOURCES = """
    create temp table heirs as
    select other.source_id, coalesce(min(own.source_id), other.source_id + $shift) as heir
    from (from replaced.raw_sources semi join carried using (source_id)) as other
    left join raw_sources as own on $shift > 0 and own.section = other.section
        and (own.patterns = other.patterns or (len(own.patterns) = 0 and own.place = other.place))
    group by other.source_id"""


def carry_over(site: Site, replaced: Path, restored: Path, made_at: datetime) -> list[str]:
    """Returns the paths of the files that have delivered since the backup was made.

    Raises duckdb.Error, and changes nothing, if the replaced warehouse cannot be read.
    """
    with connect(restored) as db:
        db.execute("attach '{}' as replaced (read_only)".format(str(replaced).replace("'", "''")))
        if scalar(db, "from replaced.warehouse_format") != versions.MIGRATIONS.format:
            return []  # an earlier release's warehouse has only what its files had
        db.begin()
        shift = 0 if scalar(db, _IS_DESCENDANT) else last_id(db) + 1
        db.execute(_CARRIED, {"shift": shift, "last": last_id(db), "made_at": made_at})
        if files := db.execute("select file_id + ?, path from carried", [shift]).fetchall():
            ids, changes = [file_id for file_id, _ in files], Changes()
            delete_files(db, ids, changes)
            added = _copy(db, shift)
            note_names(db, ids, changes)
            settle(db, site, changes, added=added)
            update_findings(db, site.timezone, datetime.now(UTC))
        db.commit()
        db.execute("detach replaced; checkpoint")
    return sorted({path for _, path in files})


def _copy(db: Connection, shift: int) -> list[int]:
    """Returns the versions that were copied. The next run looks at each file anew."""
    query = "select inputs::bigint from replaced.log_finished where stage = ? and part = 'last id'"
    take_ids(db, scalar(db, query, [STAGE]) + shift - last_id(db))
    db.execute(_SOURCES, {"shift": shift})
    own = "semi join carried using (file_id)"
    ids = f"file_id + {shift} as file_id, version + {shift} as version"
    db.execute(f"""
        insert into raw_sources
        select other.* replace (heir as source_id)
        from replaced.raw_sources as other join heirs using (source_id)
        where heir not in (select source_id from raw_sources);
        insert into raw_files
        select carried.* replace (
            file_id + {shift} as file_id, heir as source_id, '' as seen_hash, null as stat,
            json_merge_patch(state, json_object('chain', (state ->> 'chain')::bigint + {shift})) as state
        )
        from carried join heirs using (source_id);
        insert into raw_versions select * replace ({ids}) from replaced.raw_versions {own};
        insert into raw_contents select version + {shift}, content from replaced.raw_contents
        semi join (from replaced.raw_versions {own}) using (version)""")
    for table in TABLES:
        db.execute(f"""
            insert into {table.table} select * replace ({ids}, delivery + {shift} as delivery)
            from replaced.{table.table} {own} where {table.delivered}""")
    copied = db.execute(f"select version + {shift} from replaced.raw_versions {own}").fetchall()
    return [version for (version,) in copied]
