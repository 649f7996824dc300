"""Parses numbers with either decimal mark, thousands separators and unit suffixes."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.table import AmbiguityError, BadCell, Table

DASHES = ("-", "--", "---", "\u2013", "\u2014")
BLANKS = ("", *DASHES, "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "\\n", "unavailable", "unknown")
GROUP_SEPARATOR = "[ '\u2019\u00a0\u202f\u2009]"  # thousands separators other than the point and the comma
UNIT = "[ \u00a0]*(?i:[km]?wh?|%|°[cf]?|m/s)$"
EXPONENT = r"(?:[eE][+-]?\d{1,3})?"
LARGEST = 1e15
NUMBER = re.compile(rf"[+\u2212-]?[.,]?\d(?:[\d.,]|{GROUP_SEPARATOR}\d)*{EXPONENT}(?:{UNIT})?")


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray  # NaN for a blank cell and for a bad one
    bad: np.ndarray
    bad_cells: list[BadCell]
    mark: str  # the decimal mark that was used


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or says that there is no value."""
    return text.lower() in BLANKS or (text[0].isalpha() and vocabulary.NO_DATA(text))


def looks_like_number(text: str) -> bool:
    return bool(NUMBER.fullmatch(text))


def read_numbers(
    table: Table, column: str, decimal: str | None = None, wanted: np.ndarray | None = None
) -> Numbers:
    """Parses a column as floats. Without `decimal`, the decimal mark is inferred from the cells.

    `wanted` is a mask of the rows whose bad cells are reported; by default, all. Raises AmbiguityError if a
    cell such as 1.234 may hold decimals or thousands.
    """
    cells = table[column]
    values, mark = None if decimal == "," else _parse_plain(cells), "."
    if values is None:
        stripped = pc.replace_substring_regex(pc.replace_substring(cells, "\u2212", "-"), UNIT, "")
        mark = decimal or _decimal_mark(
            table, column, stripped if wanted is None else pc.if_else(wanted, stripped, "")
        )
        values = _parse_formatted(stripped, mark)
        values[_in_another_unit(cells)] = np.nan
    elif not decimal and table.separator == ";" and _valid_with(cells, ",").all():
        mark = _decimal_mark(table, column, cells)
        values = _parse_formatted(cells, mark)
    bad = ~(np.abs(values) < LARGEST)
    if bad.any():
        values = np.where(bad, np.nan, values)
        bad &= True if wanted is None else wanted
        texts = cells.filter(bad)
        blanks = [*BLANKS, *(text.lower() for text in pc.unique(texts)[:200].to_pylist() if is_blank(text))]
        bad[bad] = ~pc.is_in(pc.utf8_lower(texts), pa.array(blanks)).to_numpy()
    return Numbers(values, bad, table.bad_cells_at(table.require(column), cells, bad, "not a number"), mark)


def _parse_plain(cells: pa.ChunkedArray) -> np.ndarray | None:
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.float64()).to_numpy()
    with suppress(pa.ArrowInvalid):
        return pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()).to_numpy()
    return None


def _in_another_unit(cells: pa.ChunkedArray) -> np.ndarray:
    """The cells that name another unit than most do, such as 900 W among kW."""
    if not pc.any(pc.match_substring_regex(cells, rf"\d{UNIT}")).as_py():
        return np.zeros(len(cells), bool)
    found = pc.struct_field(pc.extract_regex(cells, rf"\d(?P<unit>{UNIT})"), "unit")
    units = pc.utf8_lower(pc.utf8_trim_whitespace(found)).to_pandas()
    return (units.notna() & (units != units.mode()[0])).to_numpy()


def _valid_with(cells: pa.ChunkedArray, mark: str) -> np.ndarray:
    """Which cells are numbers if `mark` is the decimal mark."""
    other = "," if mark == "." else r"\."
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{other}|{GROUP_SEPARATOR})\d{{3}})+)"
    pattern = rf"^[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+){EXPONENT}$"
    return pc.match_substring_regex(cells, pattern).to_numpy()


def _parse_formatted(cells: pa.ChunkedArray, mark: str) -> np.ndarray:
    def read(mark: str, rows: np.ndarray) -> np.ndarray:
        digits = pc.replace_substring_regex(cells.filter(rows), rf"{GROUP_SEPARATOR}|[{_other(mark)}]", "")
        return pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()

    values = np.full(len(cells), np.nan)
    fitting = _valid_with(cells, mark)
    values[fitting] = read(mark, fitting)
    if not fitting.all():
        # A cell that is valid only with the other mark, such as 0.5 among decimal commas, is read with it.
        rest = _valid_with(cells, _other(mark)) & ~fitting
        values[rest] = read(_other(mark), rest)
    return values


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _majority_mark(cells: pa.ChunkedArray) -> str | None:
    """The decimal mark with which more of the cells are valid numbers, or None for a tie."""
    point, comma = _valid_with(cells, "."), _valid_with(cells, ",")
    lead = int((point & ~comma).sum()) - int((comma & ~point).sum())
    return "." if lead > 0 else "," if lead < 0 else None


def _has_dates_with_points(table: Table) -> bool:
    return any(
        re.match(r"\d\d?\.\d\d?\.\d", text) for name in table.columns for text in table.sample(name, 3)
    )


def _decimal_mark(table: Table, column: str, cells: pa.ChunkedArray) -> str:
    """Infers the decimal mark from the column's cells, then from other columns, then from the separator."""
    if mark := _majority_mark(cells):
        return mark
    marked = pc.match_substring_regex(cells, r"^[+-]?\d+[.,]\d{3}$").to_numpy()
    if not marked.any():
        return "."
    if mark := _majority_mark(pa.chunked_array([table.sample(name) for name in table.columns], pa.string())):
        return mark
    row = int(marked.argmax())
    text = cells[row].as_py()
    written = "," if "," in text else "."
    # A program that writes three decimals would write 950.000, so a bare 950 means that 1.234 is 1234.
    hundreds = pc.match_substring_regex(cells, r"^-?[1-9]\d\d$").to_numpy().any()
    comma_country = table.separator == ";" and (written == "," or _has_dates_with_points(table))
    if written == ("," if comma_country else "."):
        if not (hundreds and table.separator == ";"):
            return written
    elif hundreds:
        return _other(written)
    raise AmbiguityError(
        f'{table.name}, line {table.lines[row]}: "{text}" in column "{column}" may hold decimals or '
        f'thousands, and no other cell settles it.\nAdd  decimal: "{written}"  or  '
        f'decimal: "{_other(written)}"  to this source in site.yaml.',
        "decimal",
        written,
    )
