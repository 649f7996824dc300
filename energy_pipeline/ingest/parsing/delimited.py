"""Splitting CSV and its relatives into cells, keeping each row's line."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.csv

from energy_pipeline import limits

Row = tuple[int, list[str]]
SEPARATORS = "\t;|,"  # if two fit equally, the first wins: a comma may be a decimal mark
MAX_LINE_LENGTH = 100_000
MAX_CELL_LINES = 8
BATCH_ROWS = 50_000
END_LINES = 500


@dataclass(frozen=True)
class Cells:
    """Rows of text, column by column."""

    columns: list[pa.ChunkedArray]
    lines: np.ndarray
    widths: np.ndarray  # how many cells each row had before it was padded or cut

    @classmethod
    def of(cls, rows: Iterable[Row], width: int) -> Self:
        """Rows to columns, with each row padded or cut to `width` cells."""
        chunks: list[list[pa.Array]] = [[] for _ in range(width)]
        lines, widths = [np.empty(0, np.int32)], [np.empty(0, np.int32)]
        remaining = iter(rows)
        while batch := list(itertools.islice(remaining, BATCH_ROWS)):
            lines.append(np.array([line for line, _ in batch], np.int32))
            widths.append(np.array([_width(cells, width) for _, cells in batch], np.int32))
            for i, column in enumerate(chunks):
                column.append(pa.array([cells[i] if i < len(cells) else "" for _, cells in batch]))
        columns = [pa.chunked_array(column, pa.string()) for column in chunks]
        return cls(columns, np.concatenate(lines), np.concatenate(widths))


def _width(cells: list[str], expected: int) -> int:
    return len(cells) if any(cells[expected:]) else min(len(cells), expected)


@dataclass(frozen=True)
class Delimited:
    """The UTF-8 bytes of a delimited file, with their separator."""

    name: str
    data: bytes
    separator: str

    @classmethod
    def sniff(cls, name: str, data: bytes) -> Self:
        """Normalises line endings, and detects the separator from a `sep=` line or the first 200 lines."""
        if b"\r" in data:
            data = re.sub(rb"\r+\n", b"\n", data) if b"\r\r\n" in data else data.replace(b"\r\n", b"\n")
            data = data.replace(b"\r", b"\n")
        lines = [line.decode(errors="replace") for line in itertools.islice(io.BytesIO(data), 200)]
        limits.check_limit(MAX_LINE_LENGTH, max(map(len, lines), default=0), "characters in a line", name)
        declared = re.match(r'"?sep=(.)"?\W*$', "".join(lines[:1]), re.IGNORECASE)
        if declared and declared[1] in SEPARATORS:
            return cls(name, data, declared[1])
        if _has_comma_header(lines):
            return cls(name, data, ",")
        best = max(SEPARATORS, key=lambda separator: _separator_score(lines, separator))
        return cls(name, data, best if _separator_score(lines, best) else ",")

    def head_and_tail(self) -> Self:
        """The file cut down to its first 500 lines and about as many bytes from its end."""
        head = self._offset(END_LINES)
        tail = self.data.find(b"\n", max(head, len(self.data) - head)) + 1
        return replace(self, data=self.data[:head] + self.data[tail:]) if tail > 0 else self

    def rows(self, first_line: int = 1) -> Iterator[Row]:
        """Each row from `first_line` on, with its line number. An unclosed quote affects only its line."""
        stream = io.BytesIO(self.data)
        stream.seek(self._offset(first_line))
        line = first_line
        while record := stream.readline():
            if record.count(b'"') % 2:
                record = self._with_rest_of_cell(record, stream)
            yield line, _split(record.decode(errors="replace")[:MAX_LINE_LENGTH], self.separator)
            line += record.count(b"\n")

    def cells(self, first_line: int, width: int) -> Cells:
        offset = self._offset(first_line)
        count = count_lines(self.data, offset)
        limits.check_limit(limits.CELLS, count * width, "cells", self.name)
        return self._regular_cells(offset, first_line, count, width) or Cells.of(self.rows(first_line), width)

    def _regular_cells(self, offset: int, first_line: int, count: int, width: int) -> Cells | None:
        """Arrow's fast reading, for a file with one row a line and few rows of another width."""
        irregular: list[Row] = []

        def collect_irregular(row: pyarrow.csv.InvalidRow) -> str:
            irregular.append(
                (first_line + row.number - 1, _split(row.text[:MAX_LINE_LENGTH], self.separator))
            )
            return "skip" if len(irregular) < BATCH_ROWS else "error"

        names = [str(i) for i in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(self.data)[offset:]),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, ignore_empty_lines=False, invalid_row_handler=collect_irregular
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) + len(irregular) != count:
            return None
        lines, widths = np.arange(first_line, first_line + count, dtype=np.int32), np.full(count, width, "i4")
        if not irregular:
            return Cells(table.columns, lines, widths)
        rest = Cells.of(irregular, width)
        widths[rest.lines - first_line] = rest.widths
        order = np.argsort(np.r_[np.delete(lines, rest.lines - first_line), rest.lines], kind="stable")
        return Cells(
            pa.concat_tables([table, pa.table(rest.columns, names)]).take(order).columns, lines, widths
        )

    def _offset(self, line: int) -> int:
        return sum(map(len, itertools.islice(io.BytesIO(self.data), line - 1)))

    def _with_rest_of_cell(self, record: bytes, stream: io.BytesIO) -> bytes:
        """Joins the lines that a quoted cell spans. If the cell never closes, drops the line's quotes."""
        position, joined = stream.tell(), record
        if re.search(rb'(^|%b) *"[^"]*("")*[^"]*$' % re.escape(self.separator.encode()), record) is None:
            return record
        for _ in range(MAX_CELL_LINES):
            joined += stream.readline()
            if joined.count(b'"') % 2 == 0:
                return joined
        stream.seek(position)
        return record.replace(b'"', b"")


def count_lines(data: bytes, offset: int = 0) -> int:
    """Ten times as fast as `bytes.count`."""
    pieces = (data[first : first + (1 << 20)] for first in range(offset, len(data), 1 << 20))
    breaks = sum(int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n"))) for piece in pieces)
    return breaks + (not data.endswith(b"\n"))


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [cell.strip() for cell in line.split(separator)]


def _has_comma_header(lines: list[str]) -> bool:
    """Whether commas alone split the first line, and all others alike. Then a semicolon is within a cell."""
    filled = [line for line in lines if line.strip()]
    if not filled or filled[0].count(",") < 2 or any(other in filled[0] for other in SEPARATORS[:-1]):
        return False
    return len({len(_split(line, ",")) for line in filled}) == 1


def _separator_score(lines: list[str], separator: str) -> float:
    """A separator's score: how many lines it splits into the same number of cells.

    Other separators score 2.5 times as much as the comma, which may also be a decimal mark.
    """
    widths = Counter(
        len(_split(line, separator)) if '"' in line else line.count(separator) + 1
        for line in lines
        if separator in line
    )
    agreeing = max((count for width, count in widths.items() if width > 1), default=0)
    return agreeing if separator == "," else 2.5 * agreeing
