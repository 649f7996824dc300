"""Stores the bytes of the files' new contents as versions."""

import itertools
from collections import deque
from collections.abc import Sequence
from datetime import datetime

from energy_pipeline.ingest.deliveries.tables import registered
from energy_pipeline.ingest.deliveries.versions import (
    MAX_EDITED_BYTES,
    MAX_EDITS,
    Version,
    chains,
    delete_versions,
    edits,
    load_versions,
    packed,
    store_versions,
    unpacked,
)
from energy_pipeline.ingest.sources.updates import FileUpdate
from energy_pipeline.warehouse.database import Connection

BATCH_BYTES = 100_000_000


def keep_contents(db: Connection, updates: Sequence[FileUpdate], now: datetime) -> None:
    """The new contents must have their versions' numbers."""
    updates = [update for update in updates if update.new or update.recovered]
    totals = zip(itertools.accumulate(_bytes_held(update) for update in updates), updates, strict=True)
    for _, pairs in itertools.groupby(totals, lambda pair: pair[0] // BATCH_BYTES):
        batch = [update for _, update in pairs]
        if recovered := [(each.entry.file_id, each.recovered) for each in batch if each.recovered]:
            with registered(db, "recovered", {"version": [version.version for _, version in recovered]}):
                delete_versions(db, "from recovered")
            store_versions(db, recovered)
        edited = [update.entry.file_id for update in batch if _may_be_edit(update)]
        earlier = load_versions(db, edited, all_chains=False) if edited else {}
        new = [
            (each.entry.file_id, _version(each, earlier.get(each.entry.file_id), now))
            for each in batch
            if each.new
        ]
        if new:
            store_versions(db, new)


def outgrown(update: FileUpdate) -> bool:
    """Whether the new content, which is stored whole, makes the one before needless."""
    new, before = update.new, update.before
    if not (new and before) or new.grown or before.early:
        return False
    return new.mirror or (new.repeats_all and not before.is_text)


def _bytes_held(update: FileUpdate) -> int:
    return 0 if update.new and update.new.grown and not update.recovered else update.file.size


def _may_be_edit(update: FileUpdate) -> bool:
    new, before, after = update.new, update.before, update.intake.state
    if not (new and before and after) or new.grown or new.mirror or before.edits >= MAX_EDITS:
        return False
    return before.is_text and after.is_text and max(before.size, after.size) <= MAX_EDITED_BYTES


def _version(update: FileUpdate, earlier: list[Version] | None, now: datetime) -> Version:
    new, state = update.new, update.intake.state
    assert new and state and update.scratch
    whole = update.scratch.read_bytes()
    version = Version(new.versions[0], now, "appended" if new.grown else "whole", update.intake.lines, whole)
    if new.grown:
        return version
    state.chain, state.edits, done = version.version, 0, state.edits
    if earlier:
        [before] = deque(chains(earlier), maxlen=1)
        if len(changes := packed(edits(before.content or b"", unpacked(whole)))) < len(whole) / 2:
            state.edits = done + 1
            return version._replace(form="edited", packed=changes)
    return version
