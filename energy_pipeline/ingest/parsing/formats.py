"""Reads CSV, workbooks and Parquet into a `Table` of text cells."""

import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.parsing import limits
from energy_pipeline.ingest.parsing.delimited import Cells, Delimited, Row
from energy_pipeline.ingest.parsing.header import HEAD_ROWS, Header, find_header
from energy_pipeline.ingest.parsing.nem12 import is_nem12, read_nem12
from energy_pipeline.ingest.parsing.table import MAX_LISTED_BAD_CELLS, BadCell, Table, sample
from energy_pipeline.ingest.parsing.unpacking import (
    UNPACKING_ERRORS,
    ZIP,
    UnfinishedError,
    check_workbook_size,
    to_utf8,
    unpack,
)
from energy_pipeline.ingest.parsing.wide import find_slots, melt_wide

PARQUET = b"PAR1"
WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")  # Excel since 2007 and OpenDocument; older Excel


def read_table(path: Path, name: str | None = None) -> Table:
    """A table file of any supported format; of a workbook or an archive, the first table."""
    return read_tables(path, name or str(path))[0]


def read_tables(
    file: Path | bytes,
    name: str,
    sheet: str | None = None,
    encoding: str | None = None,
    *,
    ends_only: bool = False,
) -> list[Table]:
    """Each table in a file, in long form. A workbook or an archive may hold several.

    `name` is what messages call the file. With `ends_only`, the middle of a text file is skipped. An archive
    member that cannot be read is reported as a bad cell of the first table.
    """
    tables: list[Table] = []
    errors = []
    for member, data in unpack(file, name):
        try:
            tables += map(melt_wide, _tables(member, data, sheet, encoding, ends_only))
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0] if errors else UnfinishedError(name, "the file is empty")
    tables[0].bad_cells.extend(BadCell(name, 0, None, "", str(error)) for error in errors)
    return tables


def is_text(data: bytes) -> bool:
    """Whether a file's content, after gzip, is lines of text and not an archive, a workbook or Parquet."""
    return not data.startswith((PARQUET, *WORKBOOKS))


def _tables(name: str, data: bytes, sheet: str | None, encoding: str | None, ends_only: bool) -> list[Table]:
    if data.startswith(PARQUET):
        return [_parquet(name, data)]
    if data.startswith(WORKBOOKS):
        return list(_sheets(name, data, sheet))
    text = Delimited.sniff(name, to_utf8(data, name, encoding))
    head = list(itertools.islice(text.rows(), HEAD_ROWS))
    if not any(any(cells) for _, cells in head):
        return []
    if is_nem12(head):
        return [read_nem12(name, text.rows())]
    header, text = _header(name, head), text.head_and_tail() if ends_only else text
    cells = text.cells(header.first_line, len(header.names))
    if (widest := cells.widths.max(initial=0)) > len(header.names) >= widest * 24 / 25 and find_slots(
        header.names
    ):
        header = header.widened(widest)  # for the day with 25 hours
        cells = text.cells(header.first_line, widest)
    if _is_truncated(text, cells):
        raise UnfinishedError(name, f"it stops in the middle of line {cells.lines[-1]}")
    return [replace(_assemble(name, header, cells, text.separator), first_line=header.first_line)]


def _header(name: str, head: list[Row]) -> Header:
    limits.check_limit(limits.COLUMNS, max(len(cells) for _, cells in head), "columns", name)
    return find_header(head)


def _is_truncated(text: Delimited, cells: Cells) -> bool:
    """Whether the last line has no line break, and is the beginning of a row like the one above it."""
    if text.data.endswith(b"\n") or len(cells.lines) < 2 or cells.widths[-1] >= cells.widths[-20:-1].min():
        return False
    above, last = (cells.columns[0][row].as_py()[:1] for row in (-2, -1))
    return bool(last) and (last == above or (last.isdigit() and above.isdigit()))


def _assemble(name: str, header: Header, cells: Cells, separator: str | None) -> Table:
    """Builds the table, dropping blank rows and rows with more cells than the header."""
    columns = dict(zip(header.names, map(_trimmed, cells.columns), strict=True))
    labels = dict(zip(header.names, header.labels, strict=True))
    table = Table(name, columns, cells.lines, labels, header.above, separator)
    filled = np.zeros(len(table), bool)
    for column in columns.values():
        filled |= pc.not_equal(column, "").to_numpy()
        if filled.all():
            break
    too_wide = cells.widths > len(columns)
    for row in np.flatnonzero(too_wide)[:MAX_LISTED_BAD_CELLS]:
        text = (separator or ",").join(column[row].as_py() for column in columns.values())
        problem = f"{cells.widths[row]} cells under a header of {len(columns)}"
        table.bad_cells.append(BadCell(name, int(cells.lines[row]), None, f"{text[:200]}…", problem))
    if too_wide.sum() > filled.sum() / 2:
        raise InputError(
            f"{name}, line {cells.lines[too_wide][0]}: like most rows, it has more cells than the header. "
            "If commas mark both decimals and columns, export it with semicolons."
        )
    kept = filled & ~too_wide
    return table if kept.all() else table.take(np.flatnonzero(kept))


def _trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Strips outer whitespace, and the quotes that spreadsheets add to keep a cell as text."""
    cells = pc.utf8_trim(cells, " \t\u00a0\ufeff\x00\x1a")
    if any(text.startswith(('="', '"', "'")) for text in sample(cells, 20)):
        return pc.replace_substring_regex(cells, """^(?:=?"(.*)"|'(.*?)'?)$""", r"\1\2")
    return cells


def _sheets(name: str, data: bytes, wanted: str | None) -> Iterator[Table]:
    try:
        check_workbook_size(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if wanted and wanted not in book.sheet_names:
            raise InputError(f'{name}: there is no sheet "{wanted}". {suggest(wanted, book.sheet_names)}')
        for title in [wanted] if wanted else book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            values = sheet.to_python(skip_empty_area=False)
            rows = [(line, [_text(value) for value in row]) for line, row in enumerate(values, 1)]
            if any(any(cells) for _, cells in rows[:HEAD_ROWS]):
                place = name if len(book.sheet_names) == 1 else f"{name}[{title}]"
                header = _header(place, rows[:HEAD_ROWS])
                cells = Cells.of(rows[header.first_line - 1 :], len(header.names))
                yield replace(_assemble(place, header, cells, None), sheet=title)
    except (CalamineError, OverflowError, *UNPACKING_ERRORS) as error:
        raise InputError(
            f"{name}: the workbook cannot be read ({error}). Save it again, or as CSV."
        ) from None


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # Add a fourth decimal, so that 1.234 is not later parsed as 1234 with a thousands mark.
        return f"{text}0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return str(value).strip()


def _parquet(name: str, data: bytes) -> Table:
    if not data.endswith(PARQUET):
        raise UnfinishedError(name, "the Parquet file has no end")
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        metadata = file.metadata
        limits.check_limit(limits.COLUMNS, metadata.num_columns, "columns", name)
        limits.check_limit(limits.CELLS, metadata.num_rows * metadata.num_columns, "cells", name)
        size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        limits.check_limit(limits.UNPACKED_BYTES, size, "bytes when unpacked", name)
        table = file.read()
        table.validate(full=True)
        columns = {
            title: cells.cast(pa.string()).fill_null("")
            for title, cells in zip(table.column_names, table.columns, strict=True)
            if not pa.types.is_nested(cells.type)
        }
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name}: the Parquet file cannot be read ({error}). Write it again.") from None
    return Table(name, columns, np.arange(1, len(table) + 1, dtype=np.int32))
