"""Finds the tables that stand below the first one in a text file or a sheet."""

import bisect
import itertools
import re
from collections.abc import Iterable

import numpy as np
import pyarrow.compute as pc

from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.delimited import Cells, Row
from energy_pipeline.ingest.parsing.header import HEAD_ROWS, Header, find_header, row_kinds
from energy_pipeline.ingest.parsing.table import Table, sample
from energy_pipeline.ingest.parsing.unit_names import find_unit

TITLE_ROWS, TITLE_WORDS, SEEN_COLUMNS, MAX_LOOKED_AT = 12, 5, 12, 20_000
DATE_OR_TIME = re.compile(r"\d+(?:[-./:T ]\d+){2,}")


def later_headers(header: Header, cells: Cells) -> list[int]:
    """The lines on which the titles or headers of later tables begin.

    There are none if each only repeats words of the first, as in downloads that were joined.
    """

    def row(i: int) -> list[str]:
        return [column[i].as_py().strip() for column in cells.columns[:SEEN_COLUMNS]]

    known = _wording([*header.above, *header.labels])
    starts, differs = [], False
    for last in _rows_without_time(header, cells):
        if _is_header(row(last), known) and _has_time(row(last + 1)):
            first = last
            while first and last - first < TITLE_ROWS and not _ends_a_table(row(first - 1)):
                first -= 1
            starts.append(int(cells.lines[first]))
            differs |= not _wording(map(row, range(first, last + 1))) <= known
    return starts if differs else []


def divided(rows: list[Row], starts: list[int]) -> list[list[Row]]:
    """Each table's rows. A block that goes on with an earlier table is added to that, without its header."""
    lines = [line for line, _ in rows]
    edges = [0, *(bisect.bisect_left(lines, start) for start in starts), len(rows)]
    tables: dict[frozenset[str], list[Row]] = {}
    before: tuple[Header, list[Row], frozenset[str]] | None = None
    for block in (rows[first:end] for first, end in itertools.pairwise(edges)):
        if not any(any(cells) for _, cells in block[:HEAD_ROWS]):
            continue
        header = find_header(block[:HEAD_ROWS])
        data = [row for row in block if row[0] >= header.first_line]
        key = _wording([[_line_above(header.above)], *header.labels])
        if before and key not in tables and _goes_on(*before[:2], header, data):
            key = before[2]
        tables.setdefault(key, block[: len(block) - len(data)]).extend(data)
        before = header, data, key
    return list(tables.values())


def title_of(table: Table) -> str:
    """The line above a table's header, without its dates, if it is short."""
    line = _line_above(table.above)
    return line if len(vocabulary.words(line).split()) <= TITLE_WORDS else ""


def _line_above(above: list[list[str]]) -> str:
    lines = (" ".join(DATE_OR_TIME.sub("", " ".join(cells)).split()) for cells in reversed(above))
    return next(filter(vocabulary.words, lines), "")


def _rows_without_time(header: Header, cells: Cells) -> list[int]:
    """The first few of each run of them, apart from the table's first and last row."""
    if header.anchor >= len(cells.columns):
        return []
    times = cells.columns[header.anchor]
    if sum(text[0].isdigit() for text in sample(times, 20)) > 15:
        lacks = pc.or_(pc.less(times, "0"), pc.greater_equal(times, ":"))
    else:
        lacks = pc.invert(pc.match_substring_regex(times, r"\d[-./: ]\d|\d{5}"))
    rows = np.flatnonzero(lacks.to_numpy()[1:-1]) + 1
    runs = rows - np.arange(len(rows))
    return rows[np.arange(len(rows)) - np.searchsorted(runs, runs) < TITLE_ROWS][:MAX_LOOKED_AT].tolist()


def _is_header(cells: list[str], known: frozenset[str]) -> bool:
    """A remark between the rows, such as "connection lost", names no time and no unit."""
    kinds = row_kinds(cells)
    if not kinds.count("t") or len(kinds.replace(" ", "")) < 2 or set(kinds) & set("sen"):
        return False
    meanings = vocabulary.TIME, vocabulary.PERIOD, vocabulary.START, find_unit
    return bool(_wording([cells]) & known) or any(meaning(cell) for meaning in meanings for cell in cells)


def _has_time(cells: list[str]) -> bool:
    return bool(set(row_kinds(cells)) & set("se"))


def _ends_a_table(cells: list[str]) -> bool:
    """Whether it is a row of data or a total, and no title such as "Period, 2024-01-01"."""
    kinds = row_kinds(cells)
    return kinds[:1] in ("s", "e") or ("n" in kinds and (_has_time(cells) or vocabulary.TOTAL(cells[0])))


def _wording(rows: Iterable[list[str]]) -> frozenset[str]:
    """The texts of titles and headers, without their dates."""
    texts = (vocabulary.words(DATE_OR_TIME.sub("", cell)) for cells in rows for cell in cells if cell)
    return frozenset(filter(None, texts))


def _goes_on(before: Header, earlier: list[Row], header: Header, data: list[Row]) -> bool:
    """Whether a block only words its header anew: the same kinds of columns, for other times."""
    if (len(before.names), before.anchor) != (len(header.names), header.anchor):
        return False
    for meaning in (find_unit, vocabulary.direction, vocabulary.commodity):
        titles = (" ".join(itertools.chain(*each.above)) for each in (before, header))
        for old, new in [*zip(before.names, header.names, strict=True), titles]:
            if meaning(new) not in (None, meaning(old)):
                return False
    old_times, new_times = (
        {cell for _, cells in rows for cell in cells[header.anchor :][:1] if _has_time([cell])}
        for rows in (earlier, data)
    )
    old_shapes, new_shapes = ({re.sub(r"\d+", "0", text) for text in t} for t in (old_times, new_times))
    return old_times.isdisjoint(new_times) and not old_shapes.isdisjoint(new_shapes)
