"""Drops all that is kept of some files, on the operator's word."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.additions import SECTIONS, keep_aside
from energy_pipeline.ingest.deliveries.findings import update_findings
from energy_pipeline.ingest.deliveries.removing import delete_files
from energy_pipeline.ingest.deliveries.settling import settle
from energy_pipeline.ingest.deliveries.tables import TABLES, Changes
from energy_pipeline.ingest.first_month import renew_cache
from energy_pipeline.ingest.inbox.store import forget_statistics
from energy_pipeline.ingest.sources.identity import list_sources, would_match
from energy_pipeline.ingest.sources.manifest import READINGS_LOCK
from energy_pipeline.project import Project
from energy_pipeline.site.live import HomeAssistantSource
from energy_pipeline.warehouse.database import Connection, scalar

_ROWS = f"""(
    from ({" union all ".join(f"from {table.rows}" for table in TABLES)})
    where delivered and file_id in $ids::bigint[]
)"""
_EXTENT = f"select count(*), list(distinct name order by name), min(starts_at), max(ends_at) from {_ROWS}"
_HELD = (
    "select coalesce(sum(row_count), 0) from raw_files where file_id in ?::bigint[] and path in ?::varchar[]"
)
_CLOSED = f"""
    select distinct strftime(month, '%Y-%m') as closed
    from (select distinct month from closed_statements)
    semi join (
        select distinct date_trunc('month', timezone($zone, starts_at))::date as month
        from {_ROWS} semi join (from raw_files where section = 'readings') using (file_id)
        where left_out is null
    ) using (month) order by closed"""


@dataclass(frozen=True)
class Forgotten:
    paths: list[str]
    rows: int
    names: list[str]  # of series and places
    first: datetime | None
    last: datetime | None
    closed_months: list[str]  # in which rows counted
    only_stored: int  # the rows that no file of the site holds any more
    still_there: list[str]  # the paths that the next run reads again


def forget(
    project: Project,
    files: Sequence[str],
    *,
    removed: bool = False,
    dry_run: bool = False,
    move_away: bool = False,
) -> Forgotten:
    """`files` are paths or globs. With `removed`, only what sources gave that site.yaml no longer has."""
    site = project.site
    if not project.warehouse.path.exists():
        raise InputError(f"{project.home}: no file has been read yet. Is this the right --home?")
    present = {path for source in list_sources(site, SECTIONS) for path in source.paths if not removed}
    with project.warehouse.lock(READINGS_LOCK):
        with project.warehouse.transaction() as db:
            chosen = _chosen(db, site.folder, files, removed)
            ids, paths = list(chosen), sorted(set(chosen.values()))
            [(rows, names, first, last)] = db.execute(_EXTENT, {"ids": ids}).fetchall()
            closed = [
                month for (month,) in db.execute(_CLOSED, {"ids": ids, "zone": site.timezone}).fetchall()
            ]
            still_there = sorted(present.intersection(paths))
            only_stored = max(rows - scalar(db, _HELD, [ids, still_there]), 0)
            if move_away:
                for path in () if dry_run else still_there:
                    keep_aside(project, path)
                    (site.folder / path).unlink()
                still_there = []
            if not dry_run:
                changes = Changes()
                delete_files(db, ids, changes)
                settle(db, site, changes)
                update_findings(db, site.timezone, datetime.now(UTC))
        if not dry_run:
            renew_cache(project)
            if any(path.startswith(f"{HomeAssistantSource.kind}/") for path in paths):
                forget_statistics(project.home)
    return Forgotten(paths, rows, names or [], first, last, closed, only_stored, still_there)


def _chosen(db: Connection, folder: Path, files: Sequence[str], removed: bool) -> dict[int, str]:
    """Paths by file id. Raises InputError unless each of `files` names a stored file."""
    query = "select file_id, path from raw_files where source_id is not null and (source < 0 or not ?)"
    stored: dict[int, str] = dict(db.execute(query, [removed]).fetchall())
    if removed and not stored:
        raise InputError("No rows are kept of a removed source. After editing site.yaml, run the site first.")
    chosen = {} if files else stored
    for file in files:
        if not (found := _named(stored, folder, file)):
            raise InputError(f'Nothing is kept of a file "{file}". {suggest(file, set(stored.values()))}')
        chosen |= found
    return chosen


def _named(stored: dict[int, str], folder: Path, file: str) -> dict[int, str]:
    """The file of that name as seen from the site's folder or from here, or else those that match it."""
    spellings = (
        file,
        os.path.relpath(Path(file).expanduser().resolve(), folder.resolve()),
        str(Path(file).resolve()),
    )
    for spelling in spellings:
        if found := {file_id: path for file_id, path in stored.items() if Path(path) == Path(spelling)}:
            return found
    return {key: path for key, path in stored.items() if any(would_match(path, each) for each in spellings)}
