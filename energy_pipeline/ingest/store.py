"""Keeping the raw tables in step with the files that site.yaml names.

Changed files are read to scratch Arrow files first. One short transaction then takes them all.
"""

import hashlib
import logging
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pyarrow as pa
from filelock import FileLock

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest import limits
from energy_pipeline.ingest.channels import SCHEMA, Channel, settled
from energy_pipeline.ingest.services.store import forget_unused
from energy_pipeline.ingest.sources import (
    bad_cells_warning,
    find_files,
    no_readable_file,
    read_site_file,
    settings_hash,
)
from energy_pipeline.ingest.table import BadCell
from energy_pipeline.ingest.unpacking import UnfinishedError
from energy_pipeline.progress import Progress
from energy_pipeline.project import Project
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import digest, replace_warnings

log = logging.getLogger(__name__)
STAGE = "ingest"
SECTIONS = ("readings", "weather")
TAKE_READINGS = """
    insert into raw_readings by name
    select $id as file_id, name as series, * exclude (name, register, issued_at)
    from scratch where register is null"""
TAKE_COUNTERS = """
    insert into raw_counters
    select $id, line, name, register, starts_at, value, note is not null
    from scratch where register is not null"""
TAKE_WEATHER = """
    insert into raw_weather by name
    select $id as file_id, name as place, * exclude (name, register, note) from scratch"""
COUNTER_READINGS = """
    select series, register, file_id, line, epoch(read_at) as start, epoch(read_at) as "end", kwh as value,
        estimated::tinyint as note
    from raw_counters join raw_files using (file_id)
    where source = ?
    order by last_stamp, path, line"""


@dataclass(frozen=True)
class Stored:
    """What raw_files remembers of a file."""

    path: str
    source: int
    settings_hash: str
    seen_hash: str
    row_count: int
    set_aside: str | None
    unfinished: bool


@dataclass
class File:
    """A file of a source, and what this run made of it."""

    section: str
    index: int
    source: Source
    path: str
    settings_hash: str
    seen_hash: str
    changed: bool = True
    has_earlier_rows: bool = False
    set_aside: str | None = None
    unfinished: bool = False
    scratch: Path | None = None
    has_counters: bool = False
    last_stamp: pd.Timestamp | None = None
    row_count: int = 0
    bad_cells: list[BadCell] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def id(self) -> int:
        """The same in every run, so that two runs at once replace each other's rows."""
        return int(digest(self.section, self.index, self.path)[:12], 16)


def raw_tables_held(project: Project) -> FileLock:
    """Keeps other runs from ingesting or cleaning. One that has waited then finds the work done."""
    return FileLock(project.folder() / "readings.lock")


def ingest(project: Project) -> dict[str, dict[str, int]]:
    """Read new and changed files, drop the rows of those that are gone, and count both for each section."""
    with raw_tables_held(project):
        return _ingest(project)


def _ingest(project: Project) -> dict[str, dict[str, int]]:
    site, stored = project.site, _stored(project)
    files = list(_survey(site, stored))
    changed = [file for file in files if file.changed]
    gone = {file_id: stored[file_id] for file_id in stored.keys() - {file.id for file in files}}
    with tempfile.TemporaryDirectory(prefix="energy-pipeline-") as scratch:
        progress = Progress("Reading files", len(changed))
        for file in changed:
            _read(site, file, Path(scratch) / f"{file.id}.arrow")
            progress.advance()
        _refuse_unreadable_sources(files)
        pa.default_memory_pool().release_unused()
        with project.warehouse.transaction() as db:
            for file_id, was in gone.items():
                log.info("%s is no longer among the site's files: its rows are removed", was.path)
                _forget(db, file_id)
            forget_unused(db, site)
            for file in changed:
                _write(db, file)
            touched = {f.index for f in changed if f.section == "readings"} | {
                f.source for f in gone.values()
            }
            for index in sorted(touched):
                _count_again(db, site, index)
            _check_series(db, site)
    return {
        section: {
            "files": sum(file.section == section for file in files),
            "files read": sum(file.section == section for file in changed),
            "files set aside": sum(file.section == section and bool(file.set_aside) for file in files),
        }
        for section in SECTIONS
    }


def _stored(project: Project) -> dict[int, Stored]:
    if not project.warehouse.path.exists():
        return {}
    with project.warehouse.reading() as db:
        rows = db.execute(
            """select file_id, path, source, settings_hash, seen_hash, row_count, set_aside, unfinished
            from raw_files where section in ('readings', 'weather')"""
        ).fetchall()
    return {file_id: Stored(*rest) for file_id, *rest in rows}


def _survey(site: Site, stored: dict[int, Stored]) -> Iterator[File]:
    for section in SECTIONS:
        for index, source in enumerate(getattr(site, section)):
            settings = settings_hash(site, source)
            for path in find_files(site, source.files):
                file = File(
                    section, index, source, path, settings, digest(settings, _hash(site.folder / path))
                )
                if (was := stored.get(file.id)) and was.settings_hash == settings:
                    file.has_earlier_rows = was.row_count > 0
                    if was.seen_hash == file.seen_hash:
                        file.changed, file.set_aside, file.unfinished = False, was.set_aside, was.unfinished
                yield file


def _hash(path: Path) -> str:
    """A hash of the bytes. A file that cannot or may not be read is refused later, with the cause."""
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            return "too large"
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        return str(error.errno)


def _read(site: Site, file: File, scratch: Path) -> None:
    try:
        reading = read_site_file(site, file.source, file.path)
    except InputError as error:
        file.set_aside, file.unfinished = str(error), isinstance(error, UnfinishedError)
        file.warnings = [f"Set aside{', and its earlier rows kept' * file.has_earlier_rows}. {error}"]
        return
    delay = file.source.delay.total_seconds()
    with pa.ipc.new_stream(scratch, SCHEMA, options=pa.ipc.IpcWriteOptions(compression="lz4")) as out:
        for channel in reading.channels:
            for batch in channel.batches(delay, always_known=file.section == "weather"):
                out.write_table(batch)
                file.row_count += len(batch)
    file.scratch, file.bad_cells = scratch, reading.bad_cells
    file.has_counters = any(channel.counter for channel in reading.channels)
    file.last_stamp = pd.Timestamp(reading.last_stamp, unit="s", tz="UTC")
    file.warnings = list(filter(None, [*reading.doubts, bad_cells_warning(reading)]))


def _refuse_unreadable_sources(files: list[File]) -> None:
    """A source needs a readable file. One that was readable, and is being written again, will do."""
    sources: dict[tuple[str, int], list[File]] = {}
    for file in files:
        sources.setdefault((file.section, file.index), []).append(file)
    for own in sources.values():
        if all(file.set_aside and not (file.unfinished and file.has_earlier_rows) for file in own):
            raise no_readable_file([file.set_aside or "" for file in own])


def _forget(db: Connection, file_id: int) -> None:
    for table in ("raw_files", "raw_readings", "raw_counters", "raw_weather", "raw_bad_cells"):
        db.execute(f"delete from {table} where file_id = ?", [file_id])
    replace_warnings(db, STAGE, str(file_id), [])


def _write(db: Connection, file: File) -> None:
    state = {"seen_hash": file.seen_hash, "set_aside": file.set_aside, "unfinished": file.unfinished}
    if file.set_aside and file.has_earlier_rows:
        db.execute(
            """update raw_files set seen_hash = $seen_hash, set_aside = $set_aside, unfinished = $unfinished
            where file_id = $id""",
            {"id": file.id, **state},
        )
    else:
        _forget(db, file.id)
        row = {
            "file_id": file.id,
            "section": file.section,
            "source": file.index,
            "path": file.path,
            "content_hash": file.seen_hash,
            "settings_hash": file.settings_hash,
            "last_stamp": file.last_stamp,
            "row_count": file.row_count,
            "absent_is_zero": file.source.absent_rows == "zero",
        }
        insert(db, "raw_files", pa.Table.from_pylist([row | state]))
    if file.scratch:
        readings = (TAKE_READINGS, TAKE_COUNTERS) if file.has_counters else (TAKE_READINGS,)
        for query in readings if file.section == "readings" else (TAKE_WEATHER,):
            with pa.OSFile(str(file.scratch)) as stream:
                db.register("scratch", pa.ipc.open_stream(stream))
                db.execute(query, {"id": file.id})
                db.unregister("scratch")
        insert(db, "raw_bad_cells", pd.DataFrame(file.bad_cells).assign(file_id=file.id))
    _warn(db, str(file.id), [(file.path, warning) for warning in file.warnings])


def _count_again(db: Connection, site: Site, index: int) -> None:
    """Derive a source's intervals from the counter readings of all its files, so that joins lose nothing."""
    readings = db.execute(COUNTER_READINGS, [index]).df()
    registers = [
        Channel(series, "power", rows.drop(columns=["series", "register"]), True, register)
        for (series, register), rows in readings.groupby(["series", "register"])
    ]
    channels, faults = settled(registers)
    _warn(db, f"counters {index}", [("counters", fault) for fault in faults])
    if not channels:
        return
    db.execute(
        """delete from raw_readings where quantity = 'power' and (file_id, series) in
        (select (file_id, series) from raw_counters join raw_files using (file_id) where source = ?)""",
        [index],
    )
    for channel in channels:
        delay = site.readings[index].delay.total_seconds()
        rows = pa.concat_tables([SCHEMA.empty_table(), *channel.batches(delay, always_known=False)])
        rows = rows.drop_columns(["register", "issued_at"]).rename_columns({"name": "series"})
        insert(db, "raw_readings", rows.append_column("file_id", pa.array(channel.rows["file_id"])))


def _check_series(db: Connection, site: Site) -> None:
    names = [name for (name,) in db.execute("select distinct series from raw_readings order by 1").fetchall()]
    limits.at_most(limits.SERIES, len(names), "series", str(site.file))
    message = (
        '"{0}" is measured, but no key under series in site.yaml matches it, so it is not forecast or '
        'counted in a total. Add  "{0}": {{kind: demand}}  or its true kind. {1}'
    )
    unlisted = [name for name in names if not (site.settings_of(name) or site.is_battery(name))]
    _warn(db, "series", [(name, message.format(name, suggest(name, site.series))) for name in unlisted])


def _warn(db: Connection, part: str, warnings: list[tuple[str, str]]) -> None:
    replace_warnings(db, STAGE, part, warnings)
    for _, message in warnings[:10]:
        log.warning("%s", message)
