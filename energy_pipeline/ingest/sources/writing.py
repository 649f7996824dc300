"""Writes the parsed files to the raw tables, in a few bulk statements for all files."""

import logging
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
import pyarrow as pa

from energy_pipeline.ingest.reading.channels import SCHEMA
from energy_pipeline.ingest.sources.files import log_first_few
from energy_pipeline.ingest.sources.manifest import FileChanges, SourceFile
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.findings import Finding, replace_findings_of_parts

INSERT_READINGS = """
    insert into raw_readings by name
    select name as series, * exclude (name, register, issued_at) from scratch where register is null"""
INSERT_COUNTERS = """
    insert into raw_counters
    select file_id, line, name, register, starts_at, value, note is not null
    from scratch where register is not null"""
INSERT_WEATHER = """
    insert into raw_weather by name select name as place, * exclude (name, register, note) from scratch"""


def write_changes(db: Connection, found: FileChanges, stage: str) -> None:
    """Applies new, changed and removed files to the raw tables. Warnings are stored under `stage`."""
    kept = [file for file in found.changed if file.set_aside and file.has_earlier_rows]
    replaced = [file for file in found.changed if not (file.set_aside and file.has_earlier_rows)]
    for file in kept:
        db.execute(
            "update raw_files set seen_hash = ?, set_aside = ?, unfinished = ? where file_id = ?",
            [file.seen_hash, file.set_aside, file.unfinished, file.id],
        )
    _delete_rows(db, dict.fromkeys(found.deleted, 0) | {file.id: file.kept_lines for file in replaced})
    insert(db, "raw_files", pa.Table.from_pylist([_manifest_row(file) for file in replaced]))
    cells = [{**cell._asdict(), "file_id": file.id} for file in replaced for cell in file.bad_cells]
    insert(db, "raw_bad_cells", pd.DataFrame(cells))
    _insert_rows(db, INSERT_READINGS, [file for file in replaced if file.section == "readings"])
    _insert_rows(db, INSERT_COUNTERS, [file for file in replaced if file.has_counters])
    _insert_rows(db, INSERT_WEATHER, [file for file in replaced if file.section != "readings"])
    _replace_warnings(db, found, stage)


def _manifest_row(file: SourceFile) -> dict[str, object]:
    return {
        "file_id": file.id,
        "section": file.section,
        "source": file.index,
        "path": file.path,
        "content_hash": file.seen_hash,
        "last_stamp": file.last_stamp,
        "row_count": file.row_count,
        "absent_is_zero": file.source.absent_rows == "zero" and file.section == "readings",
        "set_aside": file.set_aside,
        "unfinished": file.unfinished,
        "settings_hash": file.settings_hash,
        "seen_hash": file.seen_hash,
        "tail_line": file.tail_line,
        "head_hash": file.head_hash,
    }


def _delete_rows(db: Connection, first_lines: Mapping[int, int]) -> None:
    """For each file id, deletes its raw_files entry, its bad cells, and its rows from the given line on."""
    known = {file_id for (file_id,) in db.execute("select file_id from raw_files").fetchall()}
    if not (ids := sorted(known & first_lines.keys())):
        return
    lines = [first_lines[file_id] for file_id in ids]
    db.register("tails", pa.table({"file_id": ids, "line": lines}))
    for table in ("raw_readings", "raw_counters", "raw_weather"):
        db.execute(
            f"""delete from {table} as r using tails
            where r.file_id = tails.file_id and r.line >= tails.line and r.line >= ?""",
            [min(lines)],
        )
    for table in ("raw_files", "raw_bad_cells"):
        db.execute(f"delete from {table} where file_id in (select file_id from tails)")
    db.unregister("tails")


def _insert_rows(db: Connection, query: str, files: Sequence[SourceFile]) -> None:
    schema = SCHEMA.append(pa.field("file_id", pa.int64()))

    def rows() -> Iterator[pa.RecordBatch]:
        for file in (file for file in files if file.scratch):
            with pa.OSFile(str(file.scratch)) as stream:
                for batch in pa.ipc.open_stream(stream):
                    yield batch.append_column("file_id", pa.repeat(file.id, len(batch)))

    if files:
        db.register("scratch", pa.RecordBatchReader.from_batches(schema, rows()))
        db.execute(query)
        db.unregister("scratch")


def _replace_warnings(db: Connection, found: FileChanges, stage: str) -> None:
    parts = [str(file_id) for file_id in [*found.deleted, *(file.id for file in found.changed)]]
    rows = [(stage, str(file.id), file.path, text) for file in found.changed for text in file.warnings]
    findings = {
        str(f.id): [Finding("file", f.path, t, instance=t) for t in f.warnings] for f in found.changed
    }
    replace_findings_of_parts(db, stage, dict.fromkeys(parts, ()) | findings)
    log_first_few([text for *_, text in rows], "The table log_warnings lists them all.")
    deleted = sorted({entry.path for entry in found.deleted.values()} - {file.path for file in found.files})
    removed = [f"{path} is no longer among the site's files: its rows are removed" for path in deleted]
    log_first_few(removed, "", logging.INFO)
