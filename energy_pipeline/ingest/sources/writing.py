"""Writes what a run has read to the raw tables, in a few bulk statements for all files."""

import itertools
from collections.abc import Sequence
from datetime import UTC, datetime

import pyarrow as pa

from energy_pipeline.ingest.deliveries.adding import add_rows
from energy_pipeline.ingest.deliveries.events import add_events
from energy_pipeline.ingest.deliveries.lives import Lives
from energy_pipeline.ingest.deliveries.removing import (
    close_file_findings,
    delete_files,
    delete_rows,
    drop_outgrown,
    note_names,
    rename_registers,
)
from energy_pipeline.ingest.deliveries.settling import settle, settle_migrated_rows
from energy_pipeline.ingest.deliveries.stretches import Stretch
from energy_pipeline.ingest.deliveries.tables import OF_SERIES, Changes, tables_of, take_ids
from energy_pipeline.ingest.sources.identity import REMOVED
from energy_pipeline.ingest.sources.intake import Parsed
from energy_pipeline.ingest.sources.keeping import keep_contents, outgrown
from energy_pipeline.ingest.sources.manifest import Entry, Manifest
from energy_pipeline.ingest.sources.reporting import loss_of, report_events, report_faults
from energy_pipeline.ingest.sources.updates import FileUpdate
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert


def write_updates(
    db: Connection, site: Site, manifest: Manifest, updates: Sequence[FileUpdate], stage: str, now: datetime
) -> None:
    """Findings about single files are stored under `stage`."""
    changes = Changes()
    _write_sources(db, manifest, changes)
    settle_migrated_rows(db, site, now)
    updates = _drop_files(db, manifest, updates, changes, now)
    has_rows = any(update.intake.parsed for update in updates)
    lives = Lives(db) if has_rows else None
    _number(db, updates, lives)
    delete_rows(db, [(u.entry.file_id, *versions) for u in updates for versions in u.reread], changes)
    keep_contents(db, updates, now)
    _write_entries(db, updates)
    for tables in dict.fromkeys(map(tables_of, ("readings", "weather", "prices"))):
        own = (u.intake.parsed for u in updates if tables_of(u.entry.section) == tables)
        for contents in itertools.zip_longest(*own):  # each file's first content, then its second, and so on
            add_rows(db, [parsed.arrival for parsed in contents if parsed], tables, changes)
    added = [version for u in updates for parsed in u.intake.parsed for version in parsed.arrival.versions]
    rename_registers(db, [update.entry.file_id for update in updates if update.unread], added)
    settle(db, site, changes, lives, added)
    drop_outgrown(
        db, [(u.entry.file_id, u.new.chain, u.new.versions[0] - 1) for u in updates if u.new and outgrown(u)]
    )
    report_faults(db, updates, stage)
    report_events(db, updates, site, now)


def _write_sources(db: Connection, manifest: Manifest, changes: Changes) -> None:
    new = [source for source in manifest.sources if not source.id]
    for source, source_id in zip(new, take_ids(db, len(new)) if new else (), strict=True):
        source.id = source_id
    rows = {each.source_id: each._replace(place=REMOVED) for each in manifest.stored_sources}
    rows |= {source.id: source.row for source in manifest.sources}
    if list(rows.values()) == manifest.stored_sources:
        return
    db.execute("delete from raw_sources where source_id in ?::bigint[]", [list(rows)])
    in_use = {entry.source_id for entry in manifest.orphans}
    kept = [row._asdict() for row in rows.values() if row.place != REMOVED or row.source_id in in_use]
    insert(db, "raw_sources", pa.Table.from_pylist(kept))
    # The checks note each series' sources by their places.
    moved = [f.stored for f in manifest.files if f.stored and f.stored.source != f.source.place]
    orphaned = [entry for entry in manifest.orphans if entry.source != REMOVED]
    if ids := [entry.file_id for entry in (*moved, *orphaned) if entry.section == "readings"]:
        note_names(db, ids, changes)
    if ids := [entry.file_id for entry in orphaned]:
        query = """
            update raw_files set source = ?, gone = true, set_aside = null, seen_hash = ''
            where file_id in ?"""
        db.execute(query, [REMOVED, ids])
        db.execute("delete from raw_bad_cells where file_id in ?", [ids])
        close_file_findings(db, ids)


def _drop_files(
    db: Connection, manifest: Manifest, updates: Sequence[FileUpdate], changes: Changes, now: datetime
) -> list[FileUpdate]:
    """Deletes the files that are gone and leave nothing, and returns the other updates."""
    mirrors = {each.source_id for each in manifest.stored_sources if each.mirror}
    lost = [u.entry for u in updates if u.entry.gone and u.file.source.settings.mirror]
    lost += [entry for entry in manifest.orphans if entry.source_id in mirrors]
    needless = [u.entry for u in updates if u.entry.gone and not u.entry.row_count]
    needless += [entry for entry in manifest.orphans if not entry.row_count or entry.section == "regional"]
    ids = {entry.file_id for entry in (*lost, *needless)}
    delete_files(db, sorted(ids), changes)
    add_events(db, [loss_of(entry, now) for entry in lost if entry.row_count])
    return [update for update in updates if update.entry.file_id not in ids]


def _number(db: Connection, updates: Sequence[FileUpdate], lives: Lives | None) -> None:
    """Gives ids to new files, and to new contents in the order of their last stamps and then their paths."""
    if not (lives or any(not update.entry.file_id for update in updates)):
        return
    for parsed in (parsed for update in updates for parsed in update.intake.parsed):
        assert lives
        lives.add(parsed.stretches)
    judged, ids = lives.judged() if lives else {}, take_ids(db, 2 * len(updates))
    last_stamps = [[_last_stamp(parsed, judged) for parsed in update.intake.parsed] for update in updates]
    order = sorted(
        zip(last_stamps, updates, strict=True), key=lambda p: (p[0][-1:], p[1].entry.path, p[1].entry.source)
    )
    for stamps, update in order:
        entry = update.entry
        entry.file_id = entry.file_id or next(ids)
        if update.new:
            update.new.versions = [next(ids)]
        for parsed in update.intake.parsed:
            parsed.arrival.file_id = entry.file_id
        if (last := max([*stamps, entry.last_stamp.timestamp() if entry.last_stamp else 0])) > 0:
            entry.last_stamp = datetime.fromtimestamp(last, UTC)


def _last_stamp(parsed: Parsed, lives: dict[str, Stretch | None]) -> float:
    """In epoch seconds, without strays."""
    if parsed.arrival.tables - set(OF_SERIES):
        return parsed.last_end
    ends = [
        each.last_start if each.last_end == each.last_start + 1 else each.last_end
        for name, stretches in parsed.stretches.items()
        for each in stretches
        if each.meets(lives[name])
    ]
    return max(ends, default=0)


def _write_entries(db: Connection, updates: Sequence[FileUpdate]) -> None:
    entries: list[Entry] = []
    for update in updates:
        entry, state = update.entry, update.intake.state
        entry.source_id, entry.state = update.file.source.id, state.model_dump_json() if state else None
        if entry != update.file.stored:
            entries.append(entry)
    if entries:
        db.execute("delete from raw_files where file_id in ?::bigint[]", [[each.file_id for each in entries]])
        insert(db, "raw_files", pa.Table.from_pylist([vars(entry) for entry in entries]))
