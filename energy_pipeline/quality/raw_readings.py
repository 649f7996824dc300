"""Loading the raw readings of some series, each from a given time on."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from energy_pipeline.quality.rows import Rows
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.pending import FROM_THE_START

# The constants let the warehouse skip most rows unread, which the join alone does not.
_WANTED = """
    from raw_ranked_readings join wanted using (series)
    where series between $first and $last and ends_at >= make_timestamptz($earliest)
        and ends_at >= make_timestamptz(since) and isfinite(value)
"""
_ROWS = f"""
    select number, quantity, rank, delivery, source, epoch_us(starts_at) as start, epoch_us(ends_at) as "end",
        value, epoch_us(known_at) as known, coalesce(note = 'spread', false) as spread,
        note is not null as estimated, absent_is_zero
    {_WANTED}
"""
_SIZES = f"""
    select series, greatest(count(*), (epoch_us(max(ends_at)) - epoch_us(min(starts_at))) // $step)
    {_WANTED} group by series
"""


@dataclass(frozen=True)
class RawSeries:
    """Both mappings are by quantity. Of overlapping rows, the one that wins is last."""

    name: str
    rows: dict[str, Rows]
    deliveries: dict[str, np.ndarray]  # of each row
    sources: set[int]


def load_series(db: Connection, since: Mapping[str, int]) -> Iterator[RawSeries]:
    """Each series' rows that end at or after its time, in microseconds. Iterating needs no connection."""
    table = db.sql(_ROWS, params=_register(db, since)).to_arrow_table()
    quantity = table["quantity"].combine_chunks().dictionary_encode()
    columns = {name: table[name].to_numpy() for name in table.column_names if name != "quantity"}
    return _split(columns, list(since), quantity.indices.to_numpy(), quantity.dictionary.to_pylist())


def count_rows(db: Connection, since: Mapping[str, int], step: int) -> dict[str, int]:
    """The rows that `load_series` would give, or their steps if those are more."""
    found = dict.fromkeys(since, 0)
    for whole in (True, False):
        if own := {name: time for name, time in since.items() if (time == FROM_THE_START) == whole}:
            found |= db.execute(_SIZES, _register(db, own) | {"step": step}).fetchall()
    return found


def _register(db: Connection, since: Mapping[str, int]) -> dict[str, object]:
    columns = {"series": list(since), "since": list(since.values()), "number": np.arange(len(since))}
    db.register("wanted", pa.table(columns))
    return {"first": min(since), "last": max(since), "earliest": min(since.values())}


def _split(
    columns: dict[str, np.ndarray], names: list[str], quantity: np.ndarray, quantities: list[str]
) -> Iterator[RawSeries]:
    """The rows come nearly in order, so NumPy sorts them several times faster than the warehouse would."""
    number, rank, delivery, source = map(columns.pop, ("number", "rank", "delivery", "source"))
    rows, order = Rows(**columns), np.argsort(number, kind="stable")
    edges = np.searchsorted(number[order], np.arange(len(names) + 1))
    for name, (first, end) in zip(names, itertools.pairwise(edges), strict=True):
        chosen = order[first:end]
        # The place of a source that was removed is -1.
        series = RawSeries(name, {}, {}, set((np.flatnonzero(np.bincount(source[chosen] + 1)) - 1).tolist()))
        for code in sorted(np.flatnonzero(np.bincount(quantity[chosen])), key=quantities.__getitem__):
            own = chosen[quantity[chosen] == code]
            if not (np.diff(rank[own]) > 0).all():
                own = own[np.lexsort((rows.start[own], rank[own]))]
            series.rows[quantities[code]], series.deliveries[quantities[code]] = rows[own], delivery[own]
        yield series
