"""Brings the raw tables up to date with the files of some sections of site.yaml, in one transaction."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime

import pyarrow as pa

from energy_pipeline.files import scratch_folder
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.findings import update_findings
from energy_pipeline.ingest.deliveries.versions import Version, load_versions
from energy_pipeline.ingest.sources.files import no_readable_file_error, read_content
from energy_pipeline.ingest.sources.intake import Reader
from energy_pipeline.ingest.sources.manifest import (
    READINGS_LOCK,
    STAGE,
    Entry,
    Manifest,
    SourceFile,
    compare_with_manifest,
    require_known_patterns,
)
from energy_pipeline.ingest.sources.taking import taking_inbox
from energy_pipeline.ingest.sources.updates import FileReader, FileUpdate
from energy_pipeline.ingest.sources.writing import write_updates
from energy_pipeline.parallel import parallel_map
from energy_pipeline.progress import Progress
from energy_pipeline.project import WORK, Project
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.records import finish

# Total size of the files read in parallel; parsing needs many times that in memory.
MAX_PARALLEL_BYTES = 100_000_000
MAX_THREADS = 4
FILES_AT_ONCE = 50  # whose kept contents are loaded together


@dataclass(frozen=True)
class Synchronised:
    entries: list[Entry]  # of the files that are there
    read: list[Entry]  # of those whose content was parsed, or was to be


@dataclass(frozen=True)
class FileSections:
    """Sections of site.yaml whose files are stored together."""

    names: Sequence[str]
    stage: str  # of their findings
    reader: Reader = read_content
    outlasts_bad_files: bool = False  # whether stored rows keep a source usable when no file can be read

    def synchronise(
        self,
        project: Project,
        now: datetime | None = None,
        finishing: Callable[[Connection], None] | None = None,
    ) -> Synchronised:
        """`now` is the time of arrival. `finishing` is called in the transaction, if there is one."""
        site = project.site
        with (
            project.warehouse.lock(READINGS_LOCK),
            scratch_folder(project.folder(WORK)) as scratch,
            ExitStack() as stack,
        ):
            manifest, now = compare_with_manifest(project, self.names), now or datetime.now(UTC)
            require_known_patterns(site, manifest)
            stack.enter_context(taking_inbox(project, manifest, now))
            updates = _read(project, manifest, FileReader(site, self.reader, scratch, now))
            result = self._usable(manifest, updates)
            # Findings fade with the days, and counters' intervals depend on their series' capacities.
            capacities = {name: series.capacity_kw for name, series in site.series.items()}
            services = bool(site.open_meteo), bool(site.regional), type(site.spot).__name__
            sources = [list(source.row[1:]) for source in manifest.sources]
            inputs = digest(sources, capacities, services, now.date())
            if updates or manifest.finished.get(self.stage) != inputs:
                with project.warehouse.transaction() as db:
                    write_updates(db, site, manifest, updates, self.stage, now)
                    if finishing:
                        finishing(db)
                    update_findings(db, site.timezone, now)
                    finish(db, STAGE, self.stage, inputs)
        return result

    def _usable(self, manifest: Manifest, updates: Sequence[FileUpdate]) -> Synchronised:
        """Raises InputError for a source that has files, of which none can be read.

        It stays usable if a file that it read before is being written again or has been archived, or if
        the site has other readings to go on with.
        """
        updated = {id(update.file): update.entry for update in updates}
        entries = filter(None, (updated.get(id(file), file.stored) for file in manifest.files))
        goes_on = self.outlasts_bad_files or any(
            entry.section == "readings" and not (entry.gone or entry.set_aside) for entry in entries
        )
        present = []
        for source in manifest.sources:
            files = [file for file in manifest.files if file.source is source]
            own = [(file, entry) for file in files if (entry := updated.get(id(file), file.stored))]
            errors = [entry.set_aside for _, entry in own if not entry.gone]
            spared = (
                entry.row_count and (entry.gone or entry.unfinished or goes_on)
                for file, entry in own
                if not file.must_reread
            )
            if errors and all(errors) and not any(spared):
                raise no_readable_file_error(list(map(str, errors)))
            present += [entry for _, entry in own if not entry.gone]
        return Synchronised(present, [update.entry for update in updates if update.looked_at])


def _read(project: Project, manifest: Manifest, reader: FileReader) -> list[FileUpdate]:
    """An update for each file whose row in raw_files changes."""
    files = [file for file in manifest.files if not file.is_as_stored]
    largest = max((file.size for file in files), default=0)
    threads = max(1, min(MAX_THREADS, MAX_PARALLEL_BYTES // (largest + 1)))
    # A file that is only hashed takes no time worth telling.
    expected = {id(file) for file in files if file.is_surely_read and not file.source.live}
    progress, updates = Progress("Reading files", len(expected)), []
    for update in parallel_map(lambda pair: reader.update(*pair), _with_versions(project, files), threads):
        if (
            update.entry != update.file.stored
            or update.looked_at
            or update.file.must_reread
            or update.recovered
        ):
            updates.append(update)
        if id(update.file) in expected:
            progress.advance()
    pa.default_memory_pool().release_unused()
    return updates


def _with_versions(
    project: Project, files: Sequence[SourceFile]
) -> Iterator[tuple[SourceFile, list[Version]]]:
    """Each file, with its kept versions if it needs them."""
    needing = {
        id(f): f.stored.file_id
        for f in files
        if f.stored and f.stored.has_content and (f.must_reread or not f.stored.state)
    }
    yield from ((file, []) for file in files if id(file) not in needing)
    others = (file for file in files if id(file) in needing)
    while batch := list(itertools.islice(others, FILES_AT_ONCE)):
        with project.warehouse.reading() as db:
            versions = load_versions(db, [needing[id(file)] for file in batch], all_chains=True)
        yield from ((file, versions[needing[id(file)]]) for file in batch)
