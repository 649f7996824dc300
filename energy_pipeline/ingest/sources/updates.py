"""Reads what is new in one file, and its kept contents too if its source's settings have changed."""

import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from energy_pipeline.errors import InputError, explaining_full_disk
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.adding import Arrival
from energy_pipeline.ingest.deliveries.versions import Version, chains, packed
from energy_pipeline.ingest.parsing.delimited import count_lines
from energy_pipeline.ingest.parsing.formats import is_text
from energy_pipeline.ingest.parsing.unpacking import UnfinishedError, gunzipped, load
from energy_pipeline.ingest.sources.intake import FileState, Intake, Reader, sha256
from energy_pipeline.ingest.sources.live_files import LiveReader
from energy_pipeline.ingest.sources.manifest import Entry, SourceFile
from energy_pipeline.site.settings import Site

FORMAT_1_HEAD_LINES = 1024  # format 1 noted a file's last line, rounded down to a multiple of this


@dataclass
class FileUpdate:
    """What one run has found of one file. `entry` is its new row in raw_files."""

    file: SourceFile
    entry: Entry
    intake: Intake
    new: Arrival | None = None
    scratch: Path | None = None  # with the packed bytes of the new content, or of what was appended
    recovered: Version | None = None  # the content of a version from before bytes were kept
    reread: list[tuple[int, int]] = field(default_factory=list)  # ranges of versions
    unread: list[str] = field(default_factory=list)  # why some kept contents were not read again
    looked_at: bool = False  # whether the file's present content was parsed, or was to be
    before: FileState | None = None  # of the content before the new one


class FileReader:
    def __init__(self, site: Site, reader: Reader, folder: Path, now: datetime) -> None:
        self.site, self.reader, self.folder, self.now = site, reader, folder, now

    def update(self, file: SourceFile, versions: list[Version]) -> FileUpdate:
        """`versions` are needed for a file that must be read again, or that has no state."""
        source, stored = file.source, file.stored or Entry(0, file.source.section, 0, "")
        entry = replace(stored, source=source.place, path=file.path, gone=not file.present, stat=file.stat)
        entry.settings_hash = source.settings_hash
        if stored.path != file.path:
            entry.seen_hash = ""  # so that its faults are found again, under its new name
        entry.absent_is_zero = source.settings.absent_rows == "zero" and source.section == "readings"
        state = file.state or (_format_1_state(stored, versions[-1]) if versions else None)
        live = source.live
        reader: Reader = (lambda _, __, ___, content: live.read(content)) if live else self.reader
        intake = Intake(self.site, source.settings, source.section, file.path, reader, self.folder)
        intake.state, intake.lines, intake.row_count = state, stored.tail_line, stored.row_count
        update = FileUpdate(file, entry, intake)
        if live:
            self._update_live(update, live, versions)
        else:
            self._update_file(update, versions)
        entry.row_count, entry.tail_line = intake.row_count, intake.lines
        return update

    def _update_live(self, update: FileUpdate, live: LiveReader, versions: list[Version]) -> None:
        file, intake = update.file, update.intake
        if file.must_reread:
            self._reread(update, versions)
        if file.arrived:
            update.before, parsed = intake.state, live.read(file.arrived, intake.lines + 1)
            self._keep(update, intake.read_arrived(file.arrived, parsed, self.now), packed(file.arrived))
            update.entry.content_hash = digest(update.entry.settings_hash, intake.lines)

    def _keep(self, update: FileUpdate, new: Arrival, content: bytes) -> None:
        update.new, update.scratch = new, new.scratch.with_suffix(".zst")
        with explaining_full_disk(self.folder):
            update.scratch.write_bytes(content)

    def _update_file(self, update: FileUpdate, versions: list[Version]) -> None:
        file, entry, data, error = update.file, update.entry, None, None
        if file.present:
            try:
                data = load(self.site.folder / file.path, file.path)
            except InputError as caught:
                error = caught
        if data is not None and versions and not file.state:
            _recover(update, data, versions)
        unreadable = self._reread(update, versions) if file.must_reread else None
        if not file.present:
            entry.set_aside, entry.unfinished, entry.seen_hash = None, False, ""
        elif data is not None:
            try:
                self._take(update, data, unreadable)
            except InputError as caught:
                error = caught
        if error:
            _set_aside(update, error, is_passing=data is None)

    def _reread(self, update: FileUpdate, versions: list[Version]) -> InputError | None:
        """Returns why the newest content could not be read, if so."""
        intake, kept = update.intake, update.intake.state
        assert kept
        intake.state, last, error = FileState(), 0, None  # rows that cannot be read again stay to be compared
        for chain in chains(versions):
            first, last, error = last + 1, chain.versions[-1].version, None
            if chain.content is None:
                update.unread.append("it was read before bytes were kept, and has changed since")
                continue
            try:
                intake.read_chain(chain)
                update.reread.append((first, last))
            except InputError as caught:
                if isinstance(caught.__cause__, MemoryError):
                    raise
                error = caught
                update.unread.append(str(error))
        if intake.parsed and not update.unread:
            intake.parsed[0].arrival.compare_from = None
        is_current = bool(update.reread) and update.reread[-1][1] == last
        reach = max(kept.reach, intake.state.reach)
        intake.state = intake.state if is_current else kept.model_copy(update={"tail": None})
        intake.state.raw_hash, intake.state.edits, intake.state.reach = kept.raw_hash, kept.edits, reach
        intake.lines = versions[-1].lines
        update.entry.content_hash = digest(update.entry.settings_hash, kept.raw_hash)
        update.entry.last_stamp = update.entry.last_stamp if update.unread else None
        return error

    def _take(self, update: FileUpdate, data: bytes, unreadable: InputError | None) -> None:
        entry, intake, state = update.entry, update.intake, update.intake.state
        size = state.size if state else 0
        head, raw_hash = _hashes(data, size)
        seen, entry.seen_hash = entry.seen_hash, digest(entry.settings_hash, raw_hash)
        if entry.seen_hash == seen and not update.file.must_reread:
            return
        content, whole = gunzipped(data, entry.path), raw_hash
        if content is not data:
            head, whole = _hashes(content, size)
        is_kept = bool(size) and whole == entry.head_hash
        if is_kept and unreadable:
            raise unreadable
        # After being set aside or gone, a file's faults are found again.
        was_missed = bool(entry.set_aside or not seen) and not update.reread
        entry.set_aside, entry.unfinished = None, False
        if not is_kept:
            grown = bool(size) and head == entry.head_hash and is_text(content)
            update.before = state
            with ThreadPoolExecutor(1) as beside:
                packing = beside.submit(packed, content[size:] if grown else content)
                self._keep(update, intake.read_new(content, self.now, grown=grown), packing.result())
        if was_missed and not intake.whole:
            intake.whole = replace(self.reader(self.site, intake.source, entry.path, content), channels=[])
        assert intake.state
        intake.state = intake.state.model_copy(update={"raw_hash": raw_hash, "raw_size": len(data)})
        update.looked_at = bool(update.new or intake.whole)
        entry.content_hash, entry.head_hash = entry.seen_hash, whole


def _hashes(data: bytes, size: int) -> tuple[str, str]:
    """Of the first `size` bytes and of all, in one pass."""
    hashed = hashlib.sha256(memoryview(data)[:size])
    head = hashed.hexdigest()
    hashed.update(memoryview(data)[size:])
    return head, hashed.hexdigest()


def _set_aside(update: FileUpdate, error: InputError, *, is_passing: bool) -> None:
    entry = update.entry
    entry.set_aside, entry.unfinished, update.looked_at = str(error), isinstance(error, UnfinishedError), True
    if is_passing or isinstance(error.__cause__, MemoryError):  # not the content's fault, so try it again
        entry.seen_hash, entry.stat = digest(time.time()), None


def _format_1_state(stored: Entry, version: Version) -> FileState:
    return FileState(
        chain=version.version, reach=stored.last_stamp.timestamp() + 1 if stored.last_stamp else 0
    )


def _recover(update: FileUpdate, data: bytes, versions: list[Version]) -> None:
    """Format 1 kept no bytes. If the file is as it was then, or has only grown, they are still to be had."""
    stored, state = update.file.stored, update.intake.state
    assert stored and state
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) if is_text(data) else np.empty(0, int)
    ends = ends[max(stored.tail_line - 1, 0) :][: FORMAT_1_HEAD_LINES + 32]
    hashed, done = hashlib.sha256(), 0
    is_unchanged = digest(stored.settings_hash, sha256(data)) == stored.content_hash
    for size in [len(data)] if is_unchanged else np.union1d(ends, ends + 1).tolist():
        hashed.update(memoryview(data)[done:size])
        done = size
        if digest(stored.settings_hash, hashed.hexdigest()) == stored.content_hash:
            content = gunzipped(data[:size], stored.path)
            update.recovered = versions[-1] = versions[-1]._replace(
                form="whole", lines=count_lines(content), packed=packed(content)
            )
            state.raw_hash, state.raw_size = hashed.hexdigest(), size
            state.size, state.is_text = len(content), is_text(content)
            update.intake.lines, update.entry.head_hash = update.recovered.lines, sha256(content)
            return
