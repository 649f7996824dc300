"""Infers a column's unit, and which of its values are estimates."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.numbers import looks_like_number
from energy_pipeline.ingest.parsing.table import RowIndex, Table, distinct, sample
from energy_pipeline.ingest.parsing.unit_names import UNSUPPORTED_UNIT, find_unit
from energy_pipeline.site.units import UNITS


def unit_columns(table: Table) -> list[str]:
    """The columns whose cells name a unit, alone or in a label such as "Import (kW)"."""
    found = []
    for name in table.columns:
        texts = set(table.sample(name, 40))
        units = sum(not text[0].isdigit() and bool(find_unit(text)) for text in texts)
        if texts and units >= len(texts) / 2 and not vocabulary.STATUS(name):
            found.append(name)
    return found


def stated_unit(table: Table, column: str) -> str | None:
    """The unit in a column's own header or cells."""
    name = table.require(column)
    if vocabulary.REACTIVE(name):
        return UNSUPPORTED_UNIT
    suffixes = (re.sub(r"^[-+\d.,\s]+", "", text) for text in table.sample(name, 20) if text[0].isdigit())
    in_cells = [find_unit(suffix) for suffix in suffixes if suffix]
    own = max(set(in_cells), key=in_cells.count) if in_cells else None
    return own or next(filter(None, map(find_unit, [*reversed(table.labels.get(name, [])), name])), None)


def merged_unit(table: Table, column: str) -> str | None:
    """The unit in a merged cell over the column."""
    return next(filter(None, map(find_unit, table.spans.get(column, []))), None)


def implied_unit(table: Table, column: str, rows: RowIndex, beside: list[str]) -> str | None:
    """The unit of these rows from the nearest of the unit columns `beside`, or else from the metadata.

    If the rows have several, such as Wh and kWh, it is the first: see `row_factors`.
    """
    if found := _row_units(table, column, rows, beside):
        return next(filter(None, found[0]))
    above = {find_unit(cell) for row in table.above for cell in row if not looks_like_number(cell)}
    stated = {unit for unit in above if unit and unit.endswith(("W", "Wh"))}
    return stated.pop() if len(stated) == 1 else None


def row_factors(table: Table, column: str, rows: RowIndex, beside: list[str]) -> np.ndarray | None:
    """What turns each of the rows into the `implied_unit`, or None if they all have that."""
    found = _row_units(table, column, rows, beside)
    if not found or len(named := list(dict.fromkeys(filter(None, found[0])))) == 1:
        return None
    return np.array([UNITS[unit or named[0]].factor / UNITS[named[0]].factor for unit in found[0]])[found[1]]


def _row_units(
    table: Table, column: str, rows: RowIndex, beside: list[str]
) -> tuple[list[str | None], np.ndarray] | None:
    """The units in the nearest column that has any for these rows, and each row's index into them."""
    position, owners = _neighbourhood(tuple(table.columns))
    beside = [name for name in beside if owners[name] <= {column}]
    for name in sorted(beside, key=lambda name: abs(position[name] - position[column] - 0.5)):
        cells = table[name] if isinstance(rows, slice) else table[name].take(rows)
        texts, which = distinct(cells)
        units = list(map(find_unit, texts))
        kinds = {UNITS[unit].standard if unit.endswith(("W", "Wh")) else unit for unit in units if unit}
        if len(kinds) > 1:
            raise InputError(
                f'{table.name}: column "{name}" holds several units. Pick the rows of one with a line like  '
                f'where: {{"{name}": "{sample(cells)[0]}"}}  in this value in site.yaml.'
            )
        if kinds:
            return units, which
    return None


@lru_cache(maxsize=8)  # each column of a wide table asks
def _neighbourhood(names: tuple[str, ...]) -> tuple[dict[str, int], dict[str, set[str]]]:
    """Each column's position and, for one such as "Import unit", the columns that it is named after."""
    named = defaultdict(set)
    for name in names:
        named[f"{vocabulary.words(name)} unit"].add(name)
    owners = {name: named[vocabulary.words(name)] for name in names}
    return {name: position for position, name in enumerate(names)}, owners


def estimated_rows(table: Table) -> np.ndarray:
    """Which rows a status column marks as estimated by the utility."""

    def is_estimate(name: str, text: str) -> bool:
        is_flag = vocabulary.ESTIMATED(name)  # a header such as "Estimated?"
        return vocabulary.ESTIMATED(text) or (is_flag and vocabulary.YES(text))

    return _marked_rows(table, is_estimate)


def provisional_rows(table: Table) -> np.ndarray:
    """Those of them that are still to change, which EDA's report marks as L3."""
    return _marked_rows(table, lambda _, text: text.upper() == "L3")


def _marked_rows(table: Table, is_marked: Callable[[str, str], bool]) -> np.ndarray:
    """`is_marked` takes a status column's name and one of its texts."""
    marked = np.zeros(len(table), bool)
    for name in filter(vocabulary.STATUS, table.columns):
        texts, which = distinct(table[name])
        if len(texts) <= 50 and not find_unit(name):
            marked |= np.array([is_marked(name, text) for text in texts], bool)[which]
    return marked
