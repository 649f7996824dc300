"""A small table as a person or a bank saved it: CSV or a workbook, known by the words of its header."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

from energy_pipeline.errors import InputError
from energy_pipeline.limits import UNPACKING_ERRORS, ZIP, check_workbook_size
from energy_pipeline.text_encoding import to_utf8

WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")  # Excel since 2007 and OpenDocument; older Excel
MAX_BYTES, HEAD_ROWS, SEPARATORS = 20_000_000, 40, ",;\t|"
Grid = list[list[str]]


@dataclass(frozen=True)
class TypedTable:
    header: list[str]
    rows: dict[int, list[str]]  # by the number that a spreadsheet shows, and at least as wide as the header


def header_key(text: str) -> str:
    """Letters and digits alone, in lower case and without accents or what stands in brackets."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", text)
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", bare.casefold()))


def read_typed_table(name: str, data: bytes, is_header: Callable[[list[str]], bool]) -> TypedTable | None:
    """The rows below the first row whose `header_key`s are a header. None if the file has no such row."""
    if len(data) > MAX_BYTES:
        raise InputError(f"{name}: over {MAX_BYTES // 10**6} MB. Is this the right file?")
    for grid, fault in _sheets(name, data) if data.startswith(WORKBOOKS) else _splits(name, data):
        keys = ([header_key(cell) for cell in row] for row in grid[:HEAD_ROWS])
        if (at := next((i for i, row in enumerate(keys) if is_header(row)), None)) is None:
            continue
        if fault:
            raise InputError(fault)
        header = grid[at]
        rows = {
            number: row + [""] * (len(header) - len(row))
            for number, row in enumerate(grid[at + 1 :], at + 2)
            if any(row) and row != header and not _is_comment(row)
        }
        return TypedTable(header, rows)
    return None


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not any(row[1:])


def _splits(name: str, data: bytes) -> Iterator[tuple[Grid, str | None]]:
    """The text as each separator splits it, and why it could not be split to its end."""
    text = to_utf8(data, name).decode().replace("\0", "").rstrip("\x1a")
    for separator in SEPARATORS:
        grid, fault = [], None
        try:
            for row in csv.reader(_lines(text, separator), delimiter=separator, strict=True):
                grid.append([_text(cell) for cell in row])
        except csv.Error:
            fault = f"{name}, row {len(grid) + 1}: a quotation mark is not closed where its cell ends."
        yield grid, fault


def _lines(text: str, separator: str) -> io.StringIO:
    """Without the spaces between quotes and separators, which the csv module takes for a part of the cell."""
    mark = re.escape(separator)
    text = re.sub(rf'(?m)(^|{mark}) +"', r'\1"', text)
    return io.StringIO(re.sub(rf'(?m)" +(?={mark}|\r?$)', '"', text), newline="")


def _sheets(name: str, data: bytes) -> Iterator[tuple[Grid, None]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        check_workbook_size(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in book.sheet_names:
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            yield [[_text(cell) for cell in row] for row in rows], None
    except (CalamineError, OverflowError, *UNPACKING_ERRORS) as error:
        raise InputError(f"{name}: the workbook cannot be read ({error}). Save it again.") from None


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, datetime):
        return str(cell.date())
    text = re.sub("[\u200b\ufeff]", "", str(cell)).replace("\u00a0", " ").strip()
    # Spreadsheets and their users keep a cell as text in these two ways.
    return re.sub(r"""^(?:="(.*)"|'(?=[\d=+@-])(.*))$""", r"\1\2", text)
