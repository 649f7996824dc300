"""Makes tables of the rows of a text file or a sheet, without their titles and blank rows."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing.delimited import Cells, Delimited, Row
from energy_pipeline.ingest.parsing.eda import is_eda, read_eda
from energy_pipeline.ingest.parsing.header import HEAD_ROWS, Header, find_header
from energy_pipeline.ingest.parsing.stacked import divided, later_headers, title_of
from energy_pipeline.ingest.parsing.table import MAX_LISTED_BAD_CELLS, BadCell, Table, sample
from energy_pipeline.ingest.parsing.unpacking import UnfinishedError
from energy_pipeline.ingest.parsing.wide import find_slots


def text_tables(text: Delimited, head: list[Row], *, undivided: bool) -> list[Table]:
    """`head` has the file's first rows."""
    name = text.name
    if not undivided and is_eda(head):
        return row_tables(name, list(text.rows()), text.separator, undivided=False)
    header = _header(name, head)
    cells = text.cells(header.first_line, len(header.names))
    if not undivided and later_headers(header, cells):
        return row_tables(name, list(text.rows()), text.separator, undivided=False)
    if (widest := cells.widths.max(initial=0)) > len(header.names) >= widest * 24 / 25 and find_slots(
        header.names
    ):
        header = header.widened(widest)  # for the day with 25 hours
        cells = text.cells(header.first_line, widest)
    if _is_truncated(text, cells):
        raise UnfinishedError(name, f"it stops in the middle of line {cells.lines[-1]}")
    return [replace(_assemble(name, header, cells, text.separator), first_line=header.first_line)]


def row_tables(name: str, rows: list[Row], separator: str | None, *, undivided: bool) -> list[Table]:
    """One table, or those that stand below each other, with "table 1" and so on as their sheets."""
    if not undivided and is_eda(rows[:HEAD_ROWS]):
        return [replace(read_eda(name, rows, separator), plain=partial(_table, name, rows, separator))]
    header, cells = _cut(name, rows)
    if undivided or len(parts := divided(rows, later_headers(header, cells))) == 1:
        return [_assemble(name, header, cells, separator)]
    tables = (_table(f"{name}[table {number}]", part, separator) for number, part in enumerate(parts, 1))
    return [replace(t, sheet=f"table {number}", title=title_of(t)) for number, t in enumerate(tables, 1)]


def _table(name: str, rows: list[Row], separator: str | None) -> Table:
    return _assemble(name, *_cut(name, rows), separator)


def _cut(name: str, rows: list[Row]) -> tuple[Header, Cells]:
    header = _header(name, rows[:HEAD_ROWS])
    return header, Cells.of((row for row in rows if row[0] >= header.first_line), len(header.names))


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
    table = Table(name, columns, cells.lines, labels, header.above, separator, spans=header.spans)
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
    if len(table) and table[header.names[0]][0].as_py() == "#":  # the end of a commented header
        kept[0] = False
    return table if kept.all() else table.take(np.flatnonzero(kept))


def _trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Strips outer whitespace, and the quotes that spreadsheets add to keep a cell as text."""
    # A chunk with nothing to strip is kept, so that a large file is not held twice.
    pairs = ((chunk, pc.utf8_trim(chunk, " \t\u00a0\ufeff\x00\x1a")) for chunk in cells.chunks)
    cells = pa.chunked_array([chunk if chunk.equals(bare) else bare for chunk, bare in pairs], cells.type)
    if any(text.startswith(('="', '"', "'")) for text in sample(cells, 20)):
        return pc.replace_substring_regex(cells, """^(?:=?"(.*)"|'(.*?)'?)$""", r"\1\2")
    return cells
