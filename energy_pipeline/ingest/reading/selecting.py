"""Which rows of a table belong to which series and register, by a value's `where` and its name."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from energy_pipeline import limits
from energy_pipeline.errors import suggest
from energy_pipeline.ingest.inference.blocks import BLOCK, block_numbers
from energy_pipeline.ingest.parsing.table import RowIndex, Table, distinct, fold
from energy_pipeline.ingest.reading.channels import ParsedFile
from energy_pipeline.site.sources import AllBut, Selector, Value

FIELD = re.compile(r"\{([^{}]+)\}")


def stem(name: str) -> str:
    """A file's name without its extension, a .gz or .zip suffix, or a [sheet]."""
    return re.sub(r"(?i)(\.[a-z][a-z0-9]{0,6})?(\.gz|\.zip)?(\[.*\])?$", "", PurePath(name).name)


class RegisterRows(NamedTuple):
    """The rows of one register of one series."""

    name: str
    register: str
    rows: RowIndex


class RowSelector:
    """It adds its warnings and bad cells to `parsed`. `clock` is NaN for a row without a time."""

    def __init__(self, table: Table, clock: np.ndarray, parsed: ParsedFile) -> None:
        self.table, self.clock, self.parsed = table, clock, parsed
        self.timed, self._file = ~np.isnan(clock), {"file": stem(table.name)}
        self._texts = cache(lambda column: distinct(table[column]))

    def groups(self, value: Value) -> Iterator[RegisterRows]:
        where = dict(value.where)
        blocks = where.pop(BLOCK) if BLOCK in where and not self.table.find(BLOCK) else None
        for group in self._by_columns(value.name, where):
            yield from [group] if blocks is None else self._by_block(group, blocks)

    def mask(self, *selections: RowIndex) -> np.ndarray:
        mask = np.zeros(len(self.table), bool)
        for rows in selections:
            mask[rows] = True
        return mask

    def _by_columns(self, name: str, where: dict[str, Selector]) -> Iterator[RegisterRows]:
        table, fields = self.table, [field for field in FIELD.findall(name) if field != "file"]
        if not (columns := list(dict.fromkeys([*fields, *where]))):
            yield RegisterRows(_filled(name, self._file), "", slice(None))
            return
        is_chosen = self.timed.copy()
        for column, wanted in where.items():
            texts, which = self._texts(column)
            is_chosen &= self._matching(column, texts, wanted)[which]
        chosen = np.flatnonzero(is_chosen)
        codes = pd.DataFrame({column: self._texts(column)[1][chosen] for column in columns})
        for column in where.keys() - fields:  # a register is the same in any letter case
            first: dict[str, int] = {}
            same = [first.setdefault(fold(text), i) for i, text in enumerate(self._texts(column)[0])]
            codes[column] = np.array(same)[codes[column]]
        groups = codes.groupby(columns, sort=False)
        limits.check_limit(limits.SERIES, groups.ngroups, "series", table.name)
        for key, members in sorted(groups.indices.items(), key=lambda group: group[1][0]):
            cells = {
                column: self._texts(column)[0][code]
                for column, code in zip(columns, np.atleast_1d(key), strict=True)
            }
            rows = chosen[members]
            if blank := next((field for field in fields if not cells[field]), None):
                self.parsed.bad_cells += table.bad_cells_at(
                    blank, table[blank], self.mask(rows), "names no series"
                )
            else:
                register = " ".join(fold(cells[column]) for column in where)
                yield RegisterRows(_filled(name, cells | self._file), register, rows)

    def _by_block(self, group: RegisterRows, wanted: Selector) -> Iterator[RegisterRows]:
        rows = np.flatnonzero(self.mask(group.rows) & self.timed)
        numbers, which = np.unique(block_numbers(self.clock[rows]), return_inverse=True)
        for i in np.flatnonzero(self._matching(BLOCK, list(map(str, numbers)), wanted)):
            yield RegisterRows(group.name, f"{group.register} {numbers[i]}".strip(), rows[which == i])

    def _matching(self, column: str, texts: list[str], wanted: Selector) -> np.ndarray:
        listed = wanted.texts if isinstance(wanted, AllBut) else wanted
        folded = set(map(fold, listed))
        matching = np.array([fold(text) in folded for text in texts], bool)
        if isinstance(wanted, AllBut):
            return ~matching
        if not matching.any():
            self.parsed.warnings.append(
                f'{self.table.name}: no row has "{listed[0]}" in column "{column}". '
                + suggest(listed[0], texts)
            )
        return matching


def _filled(template: str, cells: dict[str, str]) -> str:
    return FIELD.sub(lambda field: cells[field[1]], template)
