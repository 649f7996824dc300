"""Statements as a printable page, as CSV and as Excel. Names are escaped against HTML and formulas."""

import hashlib
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import jinja2
import pandas as pd

from energy_pipeline.community.statements import Statement
from energy_pipeline.community.wording import days_in
from energy_pipeline.languages import Language
from energy_pipeline.spreadsheets import csv_text

TableRows = list[Sequence[Any]]  # the first row names the columns


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("energy_pipeline.community"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)


def statement_html(statement: Statement, language: Language | None = None, *, whole_page: bool = True) -> str:
    """A self-contained HTML page or, with `whole_page=False`, only its <article> for embedding."""
    template = TEMPLATES.get_template("statement.html" if whole_page else "statement_body.html")
    return template.render(s=statement, _=language or Language(), days_in=days_in)


def statement_table(statements: Iterable[Statement]) -> TableRows:
    """One row per statement, and one per correction billed with it. `total_amount` adds up to what is due."""
    figures = (
        *("demand_kwh", "generation_kwh", "own_kwh", "received_kwh", "imported_kwh", "supplied_kwh"),
        *("exported_kwh", "received_amount", "imported_amount", "supplied_amount", "exported_amount"),
        *("community_amount", "total_amount", "saving_amount", "intervals", "estimated_intervals"),
    )
    table: TableRows = [("member", "month", "entry", "status", "currency", *figures)]
    for s in statements:
        status = "closed" if s.closed_at else "provisional"
        for entry in (s.figures, *s.corrections):
            kind = "statement" if entry is s.figures else "correction"
            about = (s.member, f"{entry.month:%Y-%m}", kind, status, s.currency)
            table.append((*about, *(getattr(entry, name) for name in figures)))
    return table


def cause_table(statements: Iterable[Statement]) -> TableRows:
    """One row per cause of each correction that the statements carry."""
    table: TableRows = [("member", "month", "cause", "meter", "old_kwh", "new_kwh", "text")]
    for s in statements:
        for entry in s.corrections:
            about = (s.member, f"{entry.month:%Y-%m}")
            table += [(*about, c.cause, c.series, c.old_kwh, c.new_kwh, c.text) for c in entry.causes]
    return table


def interval_table(intervals: pd.DataFrame) -> TableRows:
    """A frame with a `starts_at` column as table rows.

    Times keep their UTC offset, which distinguishes the hour that repeats when the clocks go back.
    """
    rows = intervals.assign(starts_at=[time.isoformat() for time in intervals["starts_at"]]).round(9)
    return [list(rows.columns), *rows.astype(object).where(rows.notna(), None).to_numpy().tolist()]


def as_csv(table: TableRows) -> bytes:
    """UTF-8 with a byte order mark, which Excel needs to detect the encoding."""
    return csv_text(table).encode("utf-8-sig")


def as_excel(sheets: Mapping[str, TableRows]) -> bytes:
    """An .xlsx workbook with a sheet per title. Strings are stored as text, never as formulas."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)

    def typed(sheet: Any, value: Any) -> Any:
        cell = WriteOnlyCell(sheet, value)
        if isinstance(value, str):
            cell.data_type = "s"
        elif isinstance(value, Decimal):
            cell.number_format = "0." + "0" * len(f"{value:f}".partition(".")[2])
        return cell

    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "B2"
        for column, name in enumerate(table[0], start=1):
            sheet.column_dimensions[get_column_letter(column)].width = 27 if column == 1 else len(name) + 5
        for row in table:
            sheet.append([typed(sheet, value) for value in row])
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def file_stems(members: Iterable[str]) -> dict[str, str]:
    """By member, a file name stem that is portable and unique, also on a case-insensitive file system."""
    plain = {member: re.sub(r"[^\w-]+", "_", member)[:50] for member in members}
    uses = Counter(stem.casefold() for stem in plain.values())
    return {
        member: stem
        if uses[stem.casefold()] == 1
        else f"{stem}.{hashlib.sha256(member.encode()).hexdigest()[:8]}"
        for member, stem in plain.items()
    }
