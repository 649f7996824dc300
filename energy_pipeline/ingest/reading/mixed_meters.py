"""Refuses rows of two meters that a source would read as one, as after a second has joined a download."""

import itertools
from collections.abc import Collection

import numpy as np

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.table import Table, distinct

METER = vocabulary.Keywords(
    "meter device serial ean nmi mpan mprn cups pod prm cpe esiid contador compteur",
    "zahler zahlpunkt meterid",
)
ABOUT_THE_READING = vocabulary.Keywords("type art read reading value", "stand wert")
LEAST_ROWS = 8  # of each meter
COMPARED = 6  # the texts with the most rows


def naming_columns(table: Table, read: Collection[str]) -> list[str]:
    """The columns that are headed as a meter or a register, other than those whose values are `read`."""
    taken = set(read)
    return [
        name
        for name in table.columns
        if name not in taken
        and (METER(name) or vocabulary.REGISTER(name))
        and not (ABOUT_THE_READING(name) or vocabulary.STATUS(name))
    ]


def refuse_mixed_meters(
    table: Table,
    column: str,
    series: str,
    rows: np.ndarray,
    clock: np.ndarray,
    values: np.ndarray,
    *,
    are_held: bool,
) -> None:
    """`rows` are a series' measurements. Values that are held until the next one need not share any time."""
    texts, which = distinct(table[column].take(rows))
    counts = np.bincount(which, minlength=len(texts))
    common = [text for text in np.argsort(-counts, kind="stable")[:COMPARED] if counts[text] >= LEAST_ROWS]
    for one, other in itertools.combinations([text for text in common if texts[text]], 2):
        ours, theirs = rows[which == one], rows[which == other]
        if are_held:
            clashes = np.count_nonzero(
                (clock[ours].min() < clock[theirs]) & (clock[theirs] < clock[ours].max())
            )
        else:
            _, here, there = np.intersect1d(clock[ours], clock[theirs], return_indices=True)
            clashes = np.count_nonzero(values[ours[here]] != values[theirs[there]])
        if clashes >= max(LEAST_ROWS, len(theirs) / 4):
            raise InputError(
                f'{table.name}: column "{column}" has both "{texts[one]}" and "{texts[other]}" for the same '
                f'time, and both would be read as "{series}".\nGive each a value of its own in site.yaml, '
                f'with a line like  where: {{"{column}": "{texts[one]}"}}'
            )
