"""Tells a file's format from its content, and reads it into tables of text cells."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.parsing.delimited import Delimited
from energy_pipeline.ingest.parsing.green_button import read_green_button
from energy_pipeline.ingest.parsing.grids import text_tables
from energy_pipeline.ingest.parsing.header import HEAD_ROWS
from energy_pipeline.ingest.parsing.json_records import is_json, read_json
from energy_pipeline.ingest.parsing.nem12 import is_nem12, read_nem12
from energy_pipeline.ingest.parsing.parquet import PARQUET, read_parquet
from energy_pipeline.ingest.parsing.table import BadCell, Table
from energy_pipeline.ingest.parsing.unpacking import UnfinishedError, unpack
from energy_pipeline.ingest.parsing.wide import melt_wide
from energy_pipeline.ingest.parsing.workbooks import read_workbook
from energy_pipeline.ingest.parsing.xml_tree import is_xml, parse_xml
from energy_pipeline.text_encoding import to_utf8
from energy_pipeline.typed_tables import WORKBOOKS


def read_table(path: Path, name: str | None = None) -> Table:
    """A file that is one table, whatever its rows look like. Of a workbook or an archive, the first."""
    return read_tables(path, name or str(path), undivided=True)[0]


def read_tables(
    file: Path | bytes,
    name: str,
    sheet: str | None = None,
    encoding: str | None = None,
    *,
    ends_only: bool = False,
    undivided: bool = False,
) -> list[Table]:
    """Each table in a file, in long form, or those that `sheet` names.

    `name` is what messages call the file. With `ends_only`, the middle of a text file is skipped. With
    `undivided`, no row is taken for the header of another table. An archive member that cannot be read is
    reported as a bad cell of the first table.
    """
    tables: list[Table] = []
    errors = []
    for member, data in unpack(file, name):
        try:
            if data.startswith(WORKBOOKS):
                found = read_workbook(member, data, sheet, undivided=undivided)
            else:
                found = _tables(member, data, encoding, ends_only, undivided)
                if inner := member.removeprefix(name).lstrip("/"):
                    found = [replace(t, sheet=", ".join(filter(None, (inner, t.sheet)))) for t in found]
            tables += map(melt_wide, found)
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0] if errors else UnfinishedError(name, "the file is empty")
    tables = _named(tables, name, sheet) if sheet else tables
    tables[0].bad_cells.extend(BadCell(name, 0, None, "", str(error)) for error in errors)
    return tables


def is_text(data: bytes) -> bool:
    """Whether a file's content, after gzip, is lines of text and not an archive, a workbook or Parquet."""
    return not data.startswith((PARQUET, *WORKBOOKS))


def _tables(name: str, data: bytes, encoding: str | None, ends_only: bool, undivided: bool) -> list[Table]:
    if data.startswith(PARQUET):
        return [read_parquet(name, data)]
    data = to_utf8(data, name, encoding)
    if is_json(data):
        return read_json(name, data)
    if is_xml(data):
        return [read_green_button(name, parse_xml(name, data))]
    text = Delimited.sniff(name, data)
    head = list(itertools.islice(text.rows(), HEAD_ROWS))
    if not any(any(cells) for _, cells in head):
        return []
    if is_nem12(head):
        return [read_nem12(name, text.rows())]
    return text_tables(text.head_and_tail() if ends_only else text, head, undivided=undivided)


def _named(tables: list[Table], name: str, sheet: str) -> list[Table]:
    """A source may read workbooks and plain files, so a plain file is any sheet but a later table."""
    is_later = re.search(r"table ([2-9]|\d\d+)$", sheet)
    found = [
        table
        for table in tables
        if (table.sheet is None and not is_later)
        or sheet in (table.sheet, f"{table.sheet}, table 1")
        or (table.sheet or "").startswith(f"{sheet}, table ")
    ]
    if not found:
        names = [table.sheet or "table 1" for table in tables]
        raise InputError(f'{name}: there is no sheet "{sheet}". {suggest(sheet, names)}')
    return found
