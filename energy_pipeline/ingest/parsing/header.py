"""Finding, among a file's first rows, where the data starts and what its columns are called."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

from energy_pipeline.ingest.parsing.delimited import Row
from energy_pipeline.ingest.parsing.numbers import is_blank, looks_like_number
from energy_pipeline.ingest.parsing.timestamps import EPOCH, looks_like_date

HEAD_ROWS = 200
HEADER_ROWS = 8
UNIT_CELL = re.compile(r"[\[(].*[\])]|[kM]?(W|Wh|VA|var|varh)|V|A|Hz|°C?|%|m/s|W/m[2²]", re.IGNORECASE)
PLAIN_NUMBER = re.compile(r"-?\d{1,6}(?:[.,]\d+)?")  # a fast path: most cells match, and no date does
STAMP_PATTERN = re.compile(r"[\[(].*|.*(yy|jj|aa|hh).*|", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    first_line: int  # of the data
    names: list[str]
    labels: list[list[str]]  # each column's cells in all the header's rows
    above: list[list[str]]  # titles and metadata
    anchor: int  # the column that most often holds a time
    spans: dict[str, list[str]] = field(default_factory=dict)  # see Table

    def widened(self, width: int) -> "Header":
        added = [f"column {i + 1}" for i in range(len(self.names), width)]
        return replace(self, names=self.names + added, labels=self.labels + [[] for _ in added])


def find_header(head: list[Row]) -> Header:
    """Finds the header among a file's first rows: the fullest row of text directly above a row of data.

    A file without a header gets the names "column 1", "column 2" and so on.
    """
    rows = [(line, cells) for line, cells in head if any(cells)]
    kinds = [row_kinds(cells) for _, cells in rows]
    anchor, is_data = _data_rows(kinds)
    body = [kind for kind, data in zip(kinds, is_data, strict=True) if data]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else 0
    last = _last_header_row(kinds, is_data, width)
    if last is None:
        start = is_data.index(True)
        names = [f"column {i + 1}" for i in range(max(map(len, body)))]
        return Header(
            rows[start][0], names, [[] for _ in names], [cells for _, cells in rows[:start]], anchor
        )

    # A column of text may lack a header. A number beyond the header means that the row's cells are shifted,
    # as by unquoted decimal commas, so the header is not widened for it.
    shifted = any("n" in kind[len(rows[last][1]) :] for kind in body)
    width = len(rows[last][1]) if shifted else max(len(rows[last][1]), width)
    first = last
    while first and last - first < HEADER_ROWS and _continues(rows[first - 1], rows[first], width):
        first -= 1
    block = [(cells + [""] * width)[:width] for _, cells in rows[first : last + 1]]
    labels = [[cell for cell in column if cell] for column in zip(*block, strict=True)]
    start = rows[last + 1][0] if last + 1 < len(rows) else head[-1][0] + 1
    names, above = _names(block, anchor), [cells for _, cells in rows[:last]]
    return Header(start, names, labels, above, anchor, dict(zip(names, _spans(block, anchor), strict=True)))


def row_kinds(cells: Iterable[str]) -> str:
    """A letter for each cell: s date, e possible epoch time, n number, t text, or a space if empty."""
    return "".join(map(_kind, cells)).rstrip()


def _spans(block: list[list[str]], anchor: int) -> list[list[str]]:
    """For each column, the cells to its left that may be merged over it. Text keeps only the first of those.

    In a last row that has several cells, a blank means that the column has no unit.
    """
    spans: list[list[str]] = [[] for _ in block[0]]
    for row in reversed(
        block if len(block) > 1 and sum(map(bool, block[-1][anchor + 1 :])) == 1 else block[:-1]
    ):
        merged = ""
        for i in range(anchor + 1, len(row)):
            if (merged := row[i] or merged) and not row[i]:
                spans[i].append(merged)
    return spans


@lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    if not cell:
        return " "
    if PLAIN_NUMBER.fullmatch(cell):
        return "n"
    cell = cell.strip("='\"")
    if looks_like_date(cell):
        return "s"
    return "e" if EPOCH.fullmatch(cell) else "n" if looks_like_number(cell) or is_blank(cell) else "t"


def _data_rows(kinds: list[str]) -> tuple[int, list[bool]]:
    """The index of the column that most often holds a timestamp (else a number), and the rows that do."""
    for letter in "sen":
        columns = Counter(
            found.start() for found in itertools.chain(*map(re.compile(letter).finditer, kinds))
        )
        if columns:
            anchor, count = columns.most_common(1)[0]
            if letter == "n" or count > len(kinds) / 10:
                return anchor, [kind[anchor : anchor + 1] == letter for kind in kinds]
    return 0, [False] * len(kinds)


def _last_header_row(kinds: list[str], is_data: list[bool], width: int) -> int | None:
    def filled(i: int) -> int:
        return len(kinds[i][: width or None].replace(" ", ""))

    if not any(is_data):
        return max(range(len(kinds)), key=filled)
    first_data = is_data.index(True)
    candidates = []
    for i, kind in enumerate(kinds[:-1]):
        if is_data[i] or not is_data[i + 1]:
            continue
        while i and _is_damaged_data(kinds[i], kinds[i - 1]) and not is_data[i - 1]:
            i -= 1
        if (
            ("t" in kinds[i] or len(kind) > 20)
            and (i < first_data or "n" not in kinds[i])
            and filled(i) >= min(2, width / 2)
        ):
            candidates.append(i)
    # A text row below more than HEADER_ROWS data rows is a note or a repeated header, not the header.
    return max((i for i in candidates if sum(is_data[:i]) <= HEADER_ROWS), key=filled, default=None)


def _is_damaged_data(kind: str, above: str) -> bool:
    """Whether a row under a full row of text is damaged data: numbers with a bad time, or a lone note."""
    full_text = "n" not in above and above.count("t") >= max(2, len(kind))
    return full_text and ("n" in kind or len(kind) == 1)


def _continues(upper: Row, lower: Row, width: int) -> bool:
    """Whether a row is part of the header below it, rather than a title or metadata."""
    line, cells = upper
    as_wide = len(cells) >= width - 1 and not any(cells[width:]) and any(cells[1:])
    return lower[0] == line + 1 and as_wide and not cells[0].endswith(":")


def _names(block: list[list[str]], anchor: int) -> list[str]:
    """Unique column names from the header's rows. `anchor` is the index of the time column.

    Each name comes from the row that distinguishes the most columns, followed by its unit. Duplicates are
    prefixed with cells of the other rows, and then numbered.
    """
    units = [""] * len(block[0])
    if len(block) > 1 and _is_unit_row(block[-1], anchor):
        *block, units = block
    name_row = max(reversed(block), key=_variety)
    all_distinct = len(set(block[-1])) == len(name_row) and not any(units)
    if all_distinct or sum(map(bool, block[-1])) > sum(map(bool, name_row)):
        name_row = block[-1]
    names = [
        (name or unit) if i == anchor else f"{name} {unit}".strip()
        for i, (name, unit) in enumerate(zip(name_row, units, strict=True))
    ]
    for row in reversed([row for row in block if row is not name_row]):
        # A cell merged over several columns is written in the first of them.
        forward_filled: list[str] = []
        for cell in row:
            forward_filled.append(cell or "".join(forward_filled[-1:]))
        _disambiguate(names, forward_filled)
    seen: Counter[str] = Counter()
    for i, name in enumerate(names):
        seen[name] += 1
        names[i] = f"column {i + 1}" if not name else name if seen[name] == 1 else f"{name} #{seen[name]}"
    return [" ".join(name.split()) for name in names]


def _variety(row: list[str]) -> tuple[int, int]:
    texts = {cell for cell in row if cell and not looks_like_number(cell)}
    return len(texts), sum(map(len, texts))


def _disambiguate(names: list[str], row: list[str]) -> None:
    """Prefixes duplicate names with their cells in `row`, if those cells differ."""
    columns = defaultdict(list)
    for i, name in enumerate(names):
        columns[name].append(i)
    for name, duplicates in columns.items():
        if len({row[i] for i in duplicates}) > 1:
            for i in duplicates:
                names[i] = f"{row[i]} {name}".strip()


def _is_unit_row(row: list[str], anchor: int) -> bool:
    cells = [cell for i, cell in enumerate(row) if cell and i != anchor]
    units = sum(bool(UNIT_CELL.fullmatch(cell)) for cell in cells)
    return units > len(cells) / 2 and bool(STAMP_PATTERN.fullmatch(row[anchor] if anchor < len(row) else ""))
