"""A file's cells as text, under their column names and with their line numbers."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.site.sources import Time

MAX_LISTED_BAD_CELLS = 1_000  # for each column and kind of fault


RowIndex = np.ndarray | slice


class AmbiguityError(InputError):
    """The file can be read in ways that give different totals. The hint named `option` chooses one."""

    def __init__(self, message: str, option: str, example: str) -> None:
        super().__init__(message)
        self.option, self.flag = option, f'--{option} "{example}"'
        self.example = example

    @classmethod
    def of_unit(cls, place: str, column: str, fitting: Sequence[str]) -> Self:
        return cls(
            f'{place}: nothing says what unit column "{column}" is in.\n'
            f"Add  unit:  with one of {', '.join(fitting)} to this value in site.yaml.",
            "unit",
            fitting[0],
        )


class BadCell(NamedTuple):
    path: str
    line: int
    column_name: str | None
    text: str
    problem: str

    def __str__(self) -> str:
        return f'{self.path}, line {self.line}: "{self.text}" was left out: {self.problem}.'


class LeftOut(NamedTuple):
    """A column, or a kind of row, that is not read."""

    what: str
    why: str
    is_doubt: bool = False  # it may be energy all the same


@dataclass(frozen=True)
class Table:
    name: str  # the file, as messages call it
    columns: dict[str, pa.ChunkedArray]
    lines: np.ndarray
    labels: dict[str, list[str]] = field(default_factory=dict)  # each column's cells in the header's rows
    above: list[list[str]] = field(default_factory=list)  # titles and metadata
    separator: str | None = None
    sheet: str | None = None  # or a path in JSON, a file in an archive, or "table 2" below another
    time: Time | None = None  # time settings that the format implies, as in NEM12 or a wide table
    bad_cells: list[BadCell] = field(default_factory=list)
    first_line: int = 0  # of the rows, in delimited text
    title: str = ""  # of one of several tables below each other
    spans: dict[str, list[str]] = field(default_factory=dict)  # the merged cells over a column, nearest first
    # What a published format says of its own table:
    registers: tuple[str, ...] = ()  # the columns that tell its channels apart
    not_counted: dict[str, str] = field(default_factory=dict)  # by a register's text, the reason
    left_out: list[LeftOut] = field(default_factory=list)
    plain: Callable[[], "Table"] | None = None  # the table as it stands in the file

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, wanted: str) -> str | None:
        """The column named `wanted`, or None. Ignores case, accents and spaces; any header row may match."""
        if wanted in self.columns:
            return wanted
        found = (by_key.get(_key(wanted), ()) for by_key in self._spellings)
        return next((name for names in found if len(names) == 1 for name in names), None)

    @cached_property
    def _spellings(self) -> list[dict[str, set[str]]]:
        """The columns by the key of their name, and by that of each of their labels."""
        indexes = []
        for spellings in ({name: [name] for name in self.columns}, self.labels):
            by_key = defaultdict(set)
            for name, texts in spellings.items():
                for text in texts:
                    by_key[_key(text)].add(name)
            indexes.append(dict(by_key))
        return indexes

    def require(self, wanted: str) -> str:
        """As `find`, for a column that must be there."""
        if (found := self.find(wanted)) is None:
            raise InputError(f'{self.name}: there is no column "{wanted}". {suggest(wanted, self.columns)}')
        return found

    def __getitem__(self, wanted: str) -> pa.ChunkedArray:
        return self.columns[self.require(wanted)]

    def sample(self, wanted: str, count: int = 200) -> list[str]:
        """Up to `count` of a column's non-empty cells, evenly spaced."""
        return sample(self[wanted], count)

    def take(self, rows: np.ndarray) -> Self:
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def bad_cells_at(
        self, column: str, cells: pa.ChunkedArray, bad: np.ndarray, problem: str
    ) -> list[BadCell]:
        """A BadCell for each row where the mask `bad` is true, up to LISTED_BAD_CELLS."""
        rows = np.flatnonzero(bad)[:MAX_LISTED_BAD_CELLS]
        texts = cells.take(rows).to_pylist() if len(rows) else []
        return [
            BadCell(self.name, int(line), column, text[:200], problem)
            for line, text in zip(self.lines[rows], texts, strict=True)
        ]


def sample(cells: pa.ChunkedArray, count: int = 200) -> list[str]:
    """Up to `count` non-empty cells, evenly spaced."""

    def evenly_spaced(among: pa.ChunkedArray) -> list[str]:
        rows = _even_indices(len(among), count)
        # `take` on several chunks first concatenates them, which is slow.
        texts = (
            among.take(rows).to_pylist()
            if among.num_chunks == 1
            else (among[i].as_py() for i in rows.to_pylist())
        )
        return list(filter(None, texts))

    found = evenly_spaced(cells)
    return found if len(found) > count / 2 else evenly_spaced(cells.filter(pc.not_equal(cells, "")))


@lru_cache
def _even_indices(length: int, count: int) -> pa.Array:
    return pa.array(np.linspace(0, length - 1, min(count, length)).astype(int))


def distinct(cells: pa.ChunkedArray) -> tuple[list[str], np.ndarray]:
    """A column's distinct texts, and each row's index into them."""
    texts = pc.unique(cells)
    return texts.to_pylist(), pc.index_in(cells, texts).to_numpy()


def fold(text: str) -> str:
    """Lower case without accents, for comparing words."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ø", "o").replace("ł", "l"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "", fold(name))
