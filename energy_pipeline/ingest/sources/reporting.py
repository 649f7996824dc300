"""Stores what a run has to say about single files: their faults, and what happened to their rows."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import pandas as pd

from energy_pipeline.ingest.deliveries.adding import Missing
from energy_pipeline.ingest.deliveries.events import Event, add_events, clear_events
from energy_pipeline.ingest.deliveries.wording import counted, days
from energy_pipeline.ingest.sources.files import bad_cells_warning
from energy_pipeline.ingest.sources.manifest import Entry
from energy_pipeline.ingest.sources.updates import FileUpdate
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.findings import Finding, replace_findings_of_parts


def report_faults(db: Connection, updates: Sequence[FileUpdate], stage: str) -> None:
    """A fault is a finding for as long as the file that has it is there."""
    changed = [u for u in updates if u.entry.gone or u.intake.whole or (u.looked_at and u.entry.set_aside)]
    if not changed:
        return
    db.execute("delete from raw_bad_cells where file_id in ?::bigint[]", [[u.entry.file_id for u in changed]])
    cells = [
        {**cell._asdict(), "file_id": update.entry.file_id}
        for update in changed
        if update.intake.whole and not (update.entry.gone or update.entry.set_aside)
        for cell in update.intake.whole.bad_cells
    ]
    insert(db, "raw_bad_cells", pd.DataFrame(cells))
    replace_findings_of_parts(db, stage, {str(update.entry.file_id): _faults(update) for update in changed})


def _faults(update: FileUpdate) -> Iterator[Finding]:
    entry, parsed = update.entry, update.intake.whole
    if entry.set_aside:
        effect = f"Set aside{', and its earlier rows kept' * bool(entry.row_count)}."
        fault, _, remedy = entry.set_aside.partition("\n")
        yield Finding(
            "unreadable_file", entry.path, fault, effect, remedy or "Fetch it again, or move it away."
        )
    elif parsed and not entry.gone:
        for warning in parsed.warnings:
            yield Finding("doubtful_file", entry.path, warning, instance=warning)
        if cause := bad_cells_warning(parsed):
            yield Finding("bad_cells", entry.path, cause, remedy="Mend the file, or fetch it again.")


def report_events(db: Connection, updates: Sequence[FileUpdate], site: Site, now: datetime) -> None:
    compared = [u.entry.file_id for u in updates if u.new and u.before and not u.new.tail_only]
    clear_events(db, compared, "values_blanked")
    clear_events(db, [u.entry.file_id for u in updates if u.file.must_reread], "read_again", "not_read_again")
    back = [u.entry.file_id for u in updates if u.file.stored and u.file.stored.gone and not u.entry.gone]
    clear_events(db, back, "file_excluded", "file_renamed")
    add_events(db, (event for update in updates for event in _events(update, site, now)))


def _events(update: FileUpdate, site: Site, now: datetime) -> Iterator[Event]:
    file_id, path, stored = update.entry.file_id, update.entry.path, update.file.stored
    is_edited = stored and stored.settings_hash != update.entry.settings_hash
    is_excluded = path not in update.file.source.paths and (site.folder / path).exists()
    if stored and not stored.gone and update.entry.gone and is_excluded:
        cause = f"{path} is still there, but its source's files in site.yaml no longer name it."
        yield Event(file_id, "file_excluded", path, now, cause)
    for arrival in (parsed.arrival for parsed in update.intake.parsed):
        if lost := arrival.dropped:
            cause = f"{path} no longer holds {_values(lost, site)}."
            yield Event(file_id, "rows_dropped", path, now, cause)
    if update.new and (lost := update.new.blanked) and not update.file.source.live:
        cause = f"{path} now has gaps in place of {_values(lost, site)}."
        yield Event(file_id, "values_blanked", path, now, cause)
    if update.unread:
        cause = f"The settings for {path} have changed, but an earlier content of it cannot be read with them"
        yield Event(
            file_id, "not_read_again", path, now, f"{cause}: {update.unread[0].splitlines()[0].rstrip('.')}."
        )
    elif is_edited and (len(update.reread) > 1 or (update.reread and update.entry.gone)):
        cause = f"The settings for {path} have changed, so what it held earlier was read again with them."
        yield Event(file_id, "read_again", path, now, cause)
    if twin := update.file.twin:
        cause = f"{path} has the same content as {twin.path}, which is gone."
        yield Event(twin.file_id, "file_renamed", twin.path, now, cause)


def _values(missing: Missing, site: Site) -> str:
    return f"{counted(missing.rows, 'stored value')} {days(missing.first, missing.last, site.timezone)}"


def loss_of(entry: Entry, now: datetime) -> Event:
    """For a file that a mirror has lost."""
    cause = f"{entry.path} is gone, with its {counted(entry.row_count, 'stored value')}."
    return Event(entry.file_id, "rows_dropped", entry.path, now, cause)
