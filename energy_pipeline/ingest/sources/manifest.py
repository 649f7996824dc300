"""Compares the site's files with the manifest in raw_files: which are new, changed, renamed or gone."""

import hashlib
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property
from pathlib import Path

from energy_pipeline.hashing import digest
from energy_pipeline.ingest.reading.selecting import stem
from energy_pipeline.ingest.sources.files import find_files
from energy_pipeline.ingest.sources.identity import (
    ListedSource,
    StoredSource,
    list_sources,
    recognise,
    would_match,
)
from energy_pipeline.ingest.sources.intake import FileState
from energy_pipeline.project import Project
from energy_pipeline.site.live import LIVE_SOURCES
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.records import finished_parts

READINGS_LOCK = "readings"  # held while the raw tables are filled from files, and while they are cleaned
STAGE = "manifest"
IN_WAREHOUSE = "live"  # as the `stat` of a live source's file, which only a run changes
TICK_NS = 2_000_000_000  # the coarsest clock of a file system: a file may change unseen within one tick


@dataclass
class Entry:
    """A file's row in raw_files."""

    file_id: int
    section: str
    source: int
    path: str
    content_hash: str = ""
    last_stamp: datetime | None = None
    row_count: int = 0
    absent_is_zero: bool = False
    set_aside: str | None = None
    unfinished: bool = False
    settings_hash: str = ""
    seen_hash: str = ""
    tail_line: int = 0
    head_hash: str | None = None
    source_id: int = 0
    gone: bool = False
    stat: str | None = None
    state: str | None = None

    @property
    def has_content(self) -> bool:
        """A live source's lines may give no rows until its settings are mended."""
        return bool(self.row_count or is_live_path(self.path))


@dataclass
class SourceFile:
    """A file that a source has now, or whose rows it keeps."""

    source: ListedSource
    path: str
    stored: Entry | None = None
    stat: str | None = None  # only if it will show any later change
    size: int = 0
    is_past: bool = False  # a later file has its path, as after a restore
    twin: Entry | None = None  # a file that is gone, and had the same bytes under another series' name
    arrived: bytes = b""  # a live source's new lines

    @property
    def present(self) -> bool:
        return bool(self.source.live) or (self.path in self.source.paths and not self.is_past)

    @property
    def must_reread(self) -> bool:
        """Whether its kept contents were read otherwise than its source now says."""
        source, entry = self.source, self.stored
        if not (entry and entry.has_content):
            return False
        newly_mirrored = source.settings.mirror and not (source.stored and source.stored.mirror)
        return (entry.source_id, entry.settings_hash) != (source.id, source.settings_hash) or newly_mirrored

    @property
    def is_as_stored(self) -> bool:
        entry, source = self.stored, self.source
        return bool(
            entry
            and (entry.path, entry.gone, entry.source) == (self.path, not self.present, source.place)
            and (entry.source_id, entry.settings_hash) == (source.id, source.settings_hash)
            and not (self.must_reread or self.arrived)
            and (not self.present or (self.stat and self.stat == entry.stat))
        )

    @property
    def is_surely_read(self) -> bool:
        resized = self.present and self.state is not None and self.state.raw_size != self.size
        return resized or self.must_reread or not self.stored

    @cached_property
    def state(self) -> FileState | None:
        return FileState.model_validate_json(self.stored.state) if self.stored and self.stored.state else None


@dataclass
class Manifest:
    sources: list[ListedSource]
    stored_sources: list[StoredSource]
    finished: dict[str, str]  # this stage's parts
    files: list[SourceFile] = field(default_factory=list)
    orphans: list[Entry] = field(default_factory=list)  # the files of sources that were removed


def compare_with_manifest(project: Project, sections: Sequence[str]) -> Manifest:
    """Reads no file, except a new one that may be a renamed one."""
    site, entries = project.site, []
    manifest = Manifest(list_sources(site, sections), [], {})
    if project.warehouse.path.exists():
        with project.warehouse.reading() as db:
            columns, chosen = ", ".join(each.name for each in fields(Entry)), [list(sections)]
            query = f"select {columns} from raw_files where section in ? order by gone, file_id desc"
            entries = [Entry(*row) for row in db.execute(query, chosen).fetchall()]
            rows = db.execute("from raw_sources where section in ?", chosen).fetchall()
            manifest.stored_sources, manifest.finished = (
                list(map(StoredSource._make, rows)),
                finished_parts(db, STAGE),
            )
    paths = defaultdict(list)
    for entry in entries:
        paths[entry.source_id].append(entry.path)
    recognise(manifest.sources, manifest.stored_sources, paths)
    _assign_entries(manifest, entries)
    for file in manifest.files:
        if file.source.live:
            file.stat = IN_WAREHOUSE
        elif file.present:
            file.stat, file.size = _stat(site.folder / file.path)
    _follow_renames(site, manifest)
    return manifest


def unseen_files(project: Project) -> list[SourceFile]:
    """The readings files that no run has seen as they are now, or with the present settings."""
    files = (f for f in compare_with_manifest(project, ["readings"]).files if f.present and not f.source.live)
    return [
        file
        for file in files
        if not file.is_as_stored
        and digest(file.source.settings_hash, _file_hash(project.site.folder / file.path))
        != (file.stored and file.stored.seen_hash)
    ]


def _assign_entries(manifest: Manifest, entries: Sequence[Entry]) -> None:
    """A stored file stays with its source, unless another has taken it over."""
    sources = {source.id: source for source in manifest.sources if source.id}
    files = {(s.section, s.place, p): SourceFile(s, p) for s in manifest.sources for p in sorted(s.paths)}
    unclaimed = []

    def attach(source: ListedSource, entry: Entry) -> None:
        file = files.setdefault((source.section, source.place, entry.path), SourceFile(source, entry.path))
        if file.stored:
            manifest.files.append(SourceFile(source, entry.path, entry, is_past=True))
        else:
            file.stored = entry

    for entry in entries:
        source = sources.get(entry.source_id)
        if source and (source.live or source.names(entry.path)):
            attach(source, entry)
        else:
            unclaimed.append(entry)
    for entry in unclaimed:
        heirs = (
            source
            for source in manifest.sources
            if source.section == entry.section
            and not is_live_path(entry.path)
            and source.names(entry.path)
            and not getattr(files.get((source.section, source.place, entry.path)), "stored", None)
        )
        if source := next(heirs, sources.get(entry.source_id)):
            attach(source, entry)
        else:
            manifest.orphans.append(entry)
    manifest.files += files.values()


def is_live_path(path: str) -> bool:
    return bool(re.fullmatch(rf"({'|'.join(each.kind for each in LIVE_SOURCES)})/\d{{4}}-\d\d-\d\d", path))


def _stat(path: Path) -> tuple[str | None, int]:
    try:
        status, now = path.stat(), time.time_ns()
    except OSError:
        return None, 0
    times = status.st_mtime_ns, status.st_ctime_ns
    is_settled = all(abs(now - each) > TICK_NS for each in times)
    return repr((status.st_size, *times, status.st_ino)) if is_settled else None, status.st_size


def _follow_renames(site: Site, manifest: Manifest) -> None:
    """A new file with the bytes of one that is gone takes over its entry."""
    new = [file for file in manifest.files if not file.stored]
    gone = [(file.stored, file.source) for file in manifest.files if file.stored and not file.present]
    by_hash: dict[str, list[tuple[Entry, ListedSource | None]]] = defaultdict(list)
    for entry, source in [*gone, *((entry, None) for entry in manifest.orphans)] if new else ():
        if entry.state:
            by_hash[FileState.model_validate_json(entry.state).raw_hash].append((entry, source))
    taken = set()
    for file in new if by_hash else ():
        named_after_file = any(
            "{file}" in (value.series or getattr(value, "place", "")) for value in file.source.settings.values
        )
        for entry, source in by_hash[_file_hash(site.folder / file.path)]:
            is_heir = source is file.source or (source is None and entry.section == file.source.section)
            if is_heir and named_after_file and stem(entry.path) != stem(file.path):
                file.twin = entry
            elif is_heir and entry.file_id not in taken:
                file.stored, file.twin = entry, None
                taken.add(entry.file_id)
                break
    manifest.files = [f for f in manifest.files if f.present or not (f.stored and f.stored.file_id in taken)]
    manifest.orphans = [entry for entry in manifest.orphans if entry.file_id not in taken]


def _file_hash(path: Path) -> str:
    with suppress(OSError), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
    return "unreadable"


def require_known_patterns(site: Site, manifest: Manifest) -> None:
    """Raises InputError for a pattern that matches no file, unless it matched one whose rows are kept."""
    for source in manifest.sources:
        for pattern in (pattern for pattern, paths in source.matches.items() if not paths):
            kept = (file.stored.path for file in manifest.files if file.source is source and file.stored)
            if source.settings.mirror or not any(would_match(path, pattern) for path in kept):
                find_files(site, (pattern,))
