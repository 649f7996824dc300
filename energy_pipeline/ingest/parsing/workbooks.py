"""Reads the sheets of an Excel or OpenDocument workbook into tables of text cells."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.parsing.grids import row_tables
from energy_pipeline.ingest.parsing.header import HEAD_ROWS, HEADER_ROWS
from energy_pipeline.ingest.parsing.table import Table
from energy_pipeline.limits import UNPACKING_ERRORS, check_workbook_size


def read_workbook(name: str, data: bytes, wanted: str | None, *, undivided: bool) -> list[Table]:
    """The tables of all sheets, or of the sheet that `wanted` is or is on."""
    try:
        check_workbook_size(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = book.sheet_names
        if wanted and wanted not in titles and (wanted := re.sub(r", table \d+$", "", wanted)) not in titles:
            raise InputError(f'{name}: there is no sheet "{wanted}". {suggest(wanted, titles)}')
        return [
            table
            for title in ([wanted] if wanted else titles)
            for table in _tables(
                name if len(titles) == 1 else f"{name}[{title}]", book.get_sheet_by_name(title), undivided
            )
        ]
    except (CalamineError, OverflowError, *UNPACKING_ERRORS) as error:
        raise InputError(
            f"{name}: the workbook cannot be read ({error}). Save it again, or as CSV."
        ) from None


def _tables(place: str, sheet: CalamineSheet, undivided: bool) -> Iterator[Table]:
    values = sheet.to_python(skip_empty_area=False)
    rows = [(line, [_text(value) for value in row]) for line, row in enumerate(values, 1)]
    if not any(any(cells) for _, cells in rows[:HEAD_ROWS]):
        return
    merged = [(first, last) for first, last in sheet.merged_cell_ranges or () if first[1] < last[1]]
    for table in row_tables(place, rows, None, undivided=undivided):
        names, spans = list(table.columns), dict(table.spans)
        first_row = int(table.lines[0]) - 1 if len(table) and not table.time else 0
        for (row, left), (_, right) in merged:
            if first_row - HEADER_ROWS <= row < first_row and 0 < left < len(rows[row][1]):
                for name in names[left : right + 1]:
                    spans[name] = [rows[row][1][left], *spans.get(name, [])]
        yield replace(table, sheet=", ".join(filter(None, (sheet.name, table.sheet))), spans=spans)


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
