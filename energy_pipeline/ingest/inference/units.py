"""Infers a column's unit, whether it is a cumulative counter, and which of its values are estimates."""

import re
from typing import Literal

import numpy as np

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.numbers import looks_like_number
from energy_pipeline.ingest.parsing.table import RowIndex, Table, distinct, sample
from energy_pipeline.ingest.parsing.unit_names import UNSUPPORTED_UNIT, find_unit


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


def implied_unit(table: Table, column: str, rows: RowIndex, beside: list[str]) -> str | None:
    """The unit of these rows from the nearest of the unit columns `beside`, or else from the metadata."""
    order = list(table.columns)
    for name in sorted(beside, key=lambda name: abs(order.index(name) - order.index(column) - 0.5)):
        cells = table[name] if isinstance(rows, slice) else table[name].take(rows)
        units = {unit for text in distinct(cells)[0] if (unit := find_unit(text))}
        if len(units) > 1:
            raise InputError(
                f'{table.name}: column "{name}" holds several units. Pick the rows of one with a line like  '
                f'where: {{"{name}": "{sample(cells)[0]}"}}  in this value in site.yaml.'
            )
        if units:
            return units.pop()
    above = {find_unit(cell) for row in table.above for cell in row if not looks_like_number(cell)}
    stated = {unit for unit in above if unit and unit.endswith(("W", "Wh"))}
    return stated.pop() if len(stated) == 1 else None


def counter_likelihood(values: np.ndarray, header: str) -> Literal["no", "likely", "surely"]:
    """Whether energy values, sorted by time, are a cumulative counter's rather than per interval."""
    named, count = vocabulary.COUNTER(header), np.isfinite(values).sum()
    values = values[values > 0]
    if len(values) < 2:
        return "no"
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int((changes < 0).sum())
    if not len(rises):
        return "likely" if named and not falls else "no"
    rise = np.quantile(rises, 0.5, method="lower")
    height = max(np.median(values), values[0]) / rise
    restarts = int((values[1:] < values[:-1] / 5).sum())
    steady = len(rises) >= 4 * falls and len(rises) >= 9 * (falls - restarts)
    if steady and len(rises) >= 8 and values[0] > 100 * rise and np.ptp(rises) > rises.max() / 10:
        return "surely"
    if steady and (named or len(rises) >= 24 or (height > 20 and count > 2)):
        return "likely"
    # Faults break the steady rise, so look instead for a level that is far above its changes.
    usual = values[values < 1000 * np.median(values)]
    few_faults = len(rises) >= 2 * falls or (
        count < 8 and usual[-1] > usual[0] and np.ptp(usual) < usual[0] / 50
    )
    return (
        "likely" if (named or height > 100 or len(usual) < len(values)) and few_faults and count > 2 else "no"
    )


def estimated_rows(table: Table) -> np.ndarray:
    """Which rows a status column marks as estimated by the utility."""
    marked = np.zeros(len(table), bool)
    for name in filter(vocabulary.STATUS, table.columns):
        texts, which = distinct(table[name])
        is_flag = vocabulary.ESTIMATED(name)  # a header such as "Estimated?"
        if len(texts) <= 50 and not find_unit(name):
            estimated = [vocabulary.ESTIMATED(text) or (is_flag and vocabulary.YES(text)) for text in texts]
            marked |= np.array(estimated, bool)[which]
    return marked
