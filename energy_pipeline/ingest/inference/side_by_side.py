"""Tables that stand beside each other, each with its own times."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from energy_pipeline.ingest.inference.roles import filled_texts, holds_numbers
from energy_pipeline.ingest.parsing.column_types import time_column_type
from energy_pipeline.ingest.parsing.table import Table


def side_by_side(table: Table) -> list[Table]:
    """The table itself, or its groups of columns, each without the rows that it leaves blank."""
    names = list(table.columns)
    kinds = [] if table.time else [time_column_type(table, name) for name in names]
    dated = [at for at, kind in enumerate(kinds) if kind in ("stamp", "date")]
    if len(dated) < 2:
        return [table]
    is_value = [
        not kind and holds_numbers(filled_texts(table, name), has_unit=False)
        for name, kind in zip(names, kinds, strict=True)
    ]
    starts, first = [0], dated[0]
    for at in dated[1:]:
        has_values = any(is_value[starts[-1] : at]) and any(is_value[at:])
        if has_values and _begins_a_table(table, names[first], names[at], names[at - 1]):
            starts.append(first := at)
    if len(starts) == 1:
        return [table]
    parts = (names[first:end] for first, end in itertools.pairwise([*starts, len(names)]))
    return [without_blank_rows(replace(table, columns={n: table[n] for n in part}), part) for part in parts]


def without_blank_rows(table: Table, columns: list[str]) -> Table:
    """Without the rows in which all of these columns are empty."""
    blank = np.ones(len(table), bool)
    for name in columns:
        blank &= pc.equal(table[name], "").to_numpy()
        if not blank.any():
            return table
    return table if blank.all() else table.take(np.flatnonzero(~blank))


def _begins_a_table(table: Table, first: str, name: str, left: str) -> bool:
    """An end time or a date of revision has a header of its own, and a cell in every row."""
    if table[first].equals(table[name]):
        return False
    labels = [re.sub(r" #\d+$", "", (table.labels.get(each) or [each])[-1]) for each in (first, name)]
    counts = sorted(pc.sum(pc.not_equal(table[each], "")).as_py() for each in (first, name))
    is_apart = not table.labels.get(left) and not table.sample(left)
    is_shorter = counts[0] < 0.8 * counts[1] and all(
        table[each][counts[0] - 1].as_py() for each in (first, name)
    )
    return labels[0] == labels[1] or is_apart or is_shorter
