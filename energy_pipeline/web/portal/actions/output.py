"""A command's output as text and tables, so that a phone can show each amount without scrolling."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

ROW = re.compile(r"  +\S.*?  +\S")  # indented, with a wide gap between two cells
FEWEST_COLUMNS = 4  # a sentence may have wide gaps too, around a flag
NUMBER = re.compile(r"[-+]?[\d,.]+(%| [A-Z]{3})?|")


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    numbers: list[bool]  # for each column


def blocks(output: str) -> Iterator[str | Table]:
    for may_be_table, run in groupby(output.splitlines(), lambda line: bool(ROW.match(line))):
        lines = list(run)
        columns = _columns(lines) if may_be_table and lines[1:] else []
        if len(columns) < FEWEST_COLUMNS:
            yield "\n".join(lines).strip("\n")
        else:
            header, *rows = ([line[column].strip() for column in columns] for line in lines)
            numbers = [all(map(NUMBER.fullmatch, cells)) for cells in zip(*rows, strict=True)]
            yield Table(header, rows, numbers)


def _columns(lines: Sequence[str]) -> list[slice]:
    """Between two of them, every line has at least two spaces."""
    width = max(map(len, lines))
    places = zip(*(line.ljust(width) for line in lines), strict=True)
    used = "".join(" " if set(letters) == {" "} else "x" for letters in places)
    return [slice(*found.span()) for found in re.finditer(r"x+(?: x+)*", used)]
