"""Compares the site's files with the manifest in raw_files, and reads those that are new or changed.

A changed file is read whole, because any row may affect how the others are parsed. Its rows go to a scratch
Arrow file. If the file has only grown, the leading rows that are already stored are left out.
"""

import hashlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from energy_pipeline.errors import InputError, explaining_full_disk
from energy_pipeline.files import scratch_folder
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.parsing import limits
from energy_pipeline.ingest.parsing.table import BadCell
from energy_pipeline.ingest.parsing.unpacking import UnfinishedError
from energy_pipeline.ingest.reading.channels import SCHEMA, Channel, ParsedFile, batches
from energy_pipeline.ingest.sources.files import (
    bad_cells_warning,
    find_files,
    no_readable_file_error,
    read_site_file,
    settings_hash,
)
from energy_pipeline.parallel import parallel_map
from energy_pipeline.progress import Progress
from energy_pipeline.project import WORK, Project
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source

READINGS_LOCK = "readings"  # held while the raw tables are filled from files, and while they are cleaned
HEAD_LINES = 1024  # a file's head is a multiple of this many lines, and the rest is its tail
# Total size of the files read in parallel; parsing needs many times that in memory.
MAX_PARALLEL_BYTES = 100_000_000
MAX_THREADS = 4

Reader = Callable[[Site, Any, str], ParsedFile]  # takes the site, a source's settings and a path


@dataclass(frozen=True)
class ManifestEntry:
    """A file's row in raw_files."""

    section: str
    path: str
    source: int
    settings_hash: str
    seen_hash: str
    row_count: int
    set_aside: str | None
    unfinished: bool
    tail_line: int
    head_hash: str | None


@dataclass
class SourceFile:
    """A file of a source, and the result of reading it in this run."""

    section: str
    index: int  # of the source in its section of site.yaml
    source: Source
    path: str
    settings_hash: str
    seen_hash: str = ""  # of the settings and the content
    size: int = 0
    earlier: ManifestEntry | None = None  # only if it was read with the same settings
    set_aside: str | None = None  # why the file could not be read
    unfinished: bool = False
    scratch: Path | None = None
    kept_lines: int = 0  # the stored rows from lines before this one stay, and are not in `scratch`
    tail_line: int = 0
    head_hash: str | None = None
    has_counters: bool = False
    first_start: float | None = None
    last_stamp: pd.Timestamp | None = None
    row_count: int = 0
    bad_cells: list[BadCell] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def id(self) -> int:
        return int(digest(self.section, self.index, self.path)[:12], 16)

    @property
    def changed(self) -> bool:
        return not self.earlier or self.earlier.seen_hash != self.seen_hash

    @property
    def has_earlier_rows(self) -> bool:
        return bool(self.earlier and self.earlier.row_count)


@dataclass(frozen=True)
class FileChanges:
    files: list[SourceFile]
    deleted: dict[int, ManifestEntry]  # by file id

    @property
    def changed(self) -> list[SourceFile]:
        return [file for file in self.files if file.changed]

    def require_usable_sources(self, still_usable: Callable[[SourceFile], bool]) -> None:
        """Raises InputError for a source with no usable file.

        A file is usable if it is readable, or if it has stored rows and `still_usable` accepts it.
        """
        sources = defaultdict(list)
        for file in self.files:
            sources[file.section, file.index].append(file)
        for own in sources.values():
            if all(file.set_aside and not (file.has_earlier_rows and still_usable(file)) for file in own):
                raise no_readable_file_error([file.set_aside or "" for file in own])


@contextmanager
def changes(
    project: Project, sections: Sequence[str], reader: Reader = read_site_file
) -> Iterator[FileChanges]:
    """Reads the new and changed files of these sections of site.yaml, and yields the result.

    The readings lock and the scratch files are held until the `with` block ends.
    """
    site = project.site
    with project.warehouse.lock(READINGS_LOCK), scratch_folder(project.folder(WORK)) as scratch:
        stored = _load_manifest(project, sections)
        files = list(
            parallel_map(
                lambda file: _compare_with_manifest(site, file, stored),
                _list_files(site, sections),
                MAX_THREADS,
            )
        )
        found = FileChanges(files, {key: stored[key] for key in stored.keys() - {file.id for file in files}})
        progress = Progress("Reading files", len(found.changed))
        largest = max((file.size for file in found.changed), default=0)
        threads = max(1, min(MAX_THREADS, MAX_PARALLEL_BYTES // (largest + 1)))
        for _ in parallel_map(lambda file: _read(site, file, reader, scratch), found.changed, threads):
            progress.advance()
        pa.default_memory_pool().release_unused()
        yield found


def _load_manifest(project: Project, sections: Sequence[str]) -> dict[int, ManifestEntry]:
    if not project.warehouse.path.exists():
        return {}
    with project.warehouse.reading() as db:
        rows = db.execute(
            """select file_id, section, path, source, settings_hash, seen_hash, row_count, set_aside,
                unfinished, tail_line, head_hash
            from raw_files where section in ?""",
            [list(sections)],
        ).fetchall()
    return {file_id: ManifestEntry(*rest) for file_id, *rest in rows}


def _list_files(site: Site, sections: Sequence[str]) -> Iterator[SourceFile]:
    for section in sections:
        for index, source in enumerate(getattr(site, section)):
            settings = settings_hash(site, source)
            for path in find_files(site, source.files):
                yield SourceFile(section, index, source, path, settings)


def _compare_with_manifest(site: Site, file: SourceFile, stored: dict[int, ManifestEntry]) -> SourceFile:
    file.size, content = _size_and_hash(site.folder / file.path)
    file.seen_hash = digest(file.settings_hash, content)
    if (entry := stored.get(file.id)) and entry.settings_hash == file.settings_hash:
        file.earlier = entry
        if not file.changed:
            file.set_aside, file.unfinished = entry.set_aside, entry.unfinished
    return file


def _size_and_hash(path: Path) -> tuple[int, str]:
    """A file's size and SHA-256, or placeholders if it is unreadable or too large: reading reports that."""
    try:
        if (size := path.stat().st_size) > limits.FILE_BYTES:
            return 0, "too large"
        with path.open("rb") as stream:
            return size, hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        return 0, str(error.errno)


def _read(site: Site, file: SourceFile, reader: Reader, folder: Path) -> None:
    try:
        parsed = reader(site, file.source, file.path)
    except InputError as error:
        file.set_aside, file.unfinished = str(error), isinstance(error, UnfinishedError)
        file.warnings = [f"Set aside{', and its earlier rows kept' * file.has_earlier_rows}. {error}"]
        if isinstance(error.__cause__, MemoryError):  # not the file's fault, so force a retry on the next run
            file.seen_hash = digest(file.seen_hash, time.time())
        return
    channels = parsed.channels
    file.row_count, file.has_counters = sum(map(len, channels)), any(each.counter for each in channels)
    file.first_start = min(channel.columns["start"].min() for channel in channels)
    file.last_stamp = pd.Timestamp(parsed.last_stamp, unit="s", tz="UTC")
    file.bad_cells = parsed.bad_cells
    file.warnings = list(filter(None, [*parsed.warnings, bad_cells_warning(parsed)]))
    _find_kept_lines(file, channels)
    if file.kept_lines:
        channels = [channel.where(channel.columns["line"] >= file.kept_lines) for channel in channels]
    file.scratch, options = folder / f"{file.id}.arrow", pa.ipc.IpcWriteOptions(compression="lz4")
    with explaining_full_disk(folder), pa.ipc.new_stream(file.scratch, SCHEMA, options=options) as out:
        for batch in batches(channels, file.source.delay, always_known=file.section != "readings"):
            out.write_table(batch)


def _find_kept_lines(file: SourceFile, channels: list[Channel]) -> None:
    """Sets `kept_lines` if the rows of the file's previous head are unchanged.

    The last line is always in the tail, because the next line may change the length of its interval.
    """
    last = max(channel.columns["line"].max() for channel in channels)
    file.tail_line = int(last) // HEAD_LINES * HEAD_LINES
    file.head_hash = _head_hash(channels, file.tail_line)
    if entry := file.earlier:
        same_lines = entry.tail_line == file.tail_line
        if entry.head_hash == (file.head_hash if same_lines else _head_hash(channels, entry.tail_line)):
            file.kept_lines = entry.tail_line


def _head_hash(channels: Iterable[Channel], tail_line: int) -> str:
    hashed = hashlib.sha256()
    for channel in channels if tail_line else ():
        if head := channel.where(channel.columns["line"] < tail_line):
            label = head.name, head.quantity, head.counter, head.register, len(head), list(head.columns)
            hashed.update(repr(label).encode())
            for values in head.columns.values():
                hashed.update(values.data)
    return hashed.hexdigest()[:32]
