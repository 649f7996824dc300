"""Reading the raw tables in batches, and telling which series or places have changed."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from energy_pipeline.durations import DAY_US
from energy_pipeline.hashing import digest
from energy_pipeline.quality.rows import ALWAYS, Rows
from energy_pipeline.stable_ids import stable_id
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import Connection, scalar

# Raise this with any change to what the package computes, so that stored rows are made again.
METHOD_VERSION = 1
BATCH_ROWS = 2_000_000
ALIKE_WITHIN = 90 * DAY_US


@stable_id("Holding")
@dataclass(frozen=True)
class RawContent:
    """What a raw table has of one series or place. Times are in microseconds."""

    content: str  # a hash
    rows: int
    span: int  # from its first stamp to its last
    last: int
    absent_is_zero: bool
    sources: list[int]


@dataclass(frozen=True)
class RawChannel:
    """One quantity of one series or place. Of overlapping rows, the one that wins is last."""

    name: str
    quantity: str
    rows: Rows
    issued: np.ndarray  # ALWAYS where there is no issue time


@dataclass(frozen=True)
class RawTable:
    table: str
    name: str  # the column that names a series or place
    issued: str  # SQL for a row's issue time
    note: str  # SQL for a row's note

    def state(self, db: Connection) -> str:
        """A hash that changes with any file of the table, and costs no scan of its rows."""
        files = db.execute(
            """select source, path, content_hash, epoch_us(last_stamp), row_count, absent_is_zero
            from raw_files where (section = 'readings') = ? order by all""",
            [self == READINGS],
        ).fetchall()
        return digest(METHOD_VERSION, files, scalar(db, f"select count(*) from {self.table}"))

    def contents(self, db: Connection) -> dict[str, RawContent]:
        found = db.execute(f"""
            with by_file as (
                select {self.name} as name, file_id, count(*) as size,
                    min(starts_at) as opens, max(ends_at) as closes,
                    sum(hash(
                        line, quantity, starts_at, ends_at, value, known_at, {self.issued}, {self.note}
                    )) as content
                from {self.table} group by all
            )
            select name, list(content::varchar || absent_is_zero order by last_stamp, path, source),
                sum(size), epoch_us(max(closes)) - epoch_us(min(opens)), epoch_us(max(closes)),
                bool_or(absent_is_zero), list(distinct source order by source)
            from by_file join raw_files using (file_id) group by name order by name
        """).fetchall()
        return {name: RawContent(digest(METHOD_VERSION, content), *rest) for name, content, *rest in found}

    def channels(self, db: Connection, names: list[str]) -> Iterator[RawChannel]:
        """The rows of those names, by name and quantity. Iterating needs no open connection."""
        # The range lets the warehouse skip most rows unread, which the list alone does not.
        own = f"from {self.table} where {self.name} between $first and $last and {self.name} in $names"
        chosen = {"names": names, "first": min(names), "last": max(names)}
        found = db.execute(f"select distinct quantity {own} order by 1", chosen).fetchall()
        quantities = [quantity for (quantity,) in found]
        table = db.sql(
            f"""
            with files as (from raw_files select *, rank() over (order by last_stamp, path, source) as rank)
            select list_position($names, {self.name}) - 1 as name,
                list_position($quantities, quantity) - 1 as quantity, (rank << 32) + line as position,
                epoch_us(starts_at) as start, epoch_us(ends_at) as "end",
                value, coalesce(epoch_us(known_at), $always) as known,
                coalesce({self.note} = 'spread', false) as spread, {self.note} is not null as estimated,
                absent_is_zero, coalesce(epoch_us({self.issued}), $always) as issued
            from ({own} and isfinite(value)) join files using (file_id)
            """,
            params={**chosen, "quantities": quantities, "always": ALWAYS},
        ).to_arrow_table()
        return _as_channels({name: table[name].to_numpy() for name in table.column_names}, names, quantities)


def _as_channels(
    columns: dict[str, np.ndarray], names: list[str], quantities: list[str]
) -> Iterator[RawChannel]:
    """The rows come nearly in order, so NumPy sorts them several times faster than the warehouse would."""
    channel = columns.pop("name") * len(quantities) + columns.pop("quantity")
    position, issued = columns.pop("position"), columns.pop("issued")
    rows, order = Rows(**columns), np.argsort(channel, kind="stable")
    edges = np.flatnonzero(np.diff(channel[order], prepend=-1, append=-1))
    for first, end in itertools.pairwise(edges):
        own = order[first:end]
        if not (np.diff(position[own]) > 0).all():
            own = own[np.lexsort((rows.start[own], position[own]))]
        name, quantity = divmod(channel[own[0]], len(quantities))
        yield RawChannel(names[name], quantities[quantity], rows[own], issued[own])


READINGS = RawTable("raw_readings", "series", issued="null::timestamptz", note="note")
WEATHER = RawTable("raw_weather", "place", issued="issued_at", note="null::varchar")


def require_ingested(db: Connection, asset: str) -> None:
    if not scalar(db, "select count(*) from raw_files"):
        raise MissingUpstreamError(asset, "No file has been read yet.")


def sizes(names: Iterable[str], contents: Mapping[str, RawContent], step: int) -> dict[str, int]:
    """The rows of each name, raw or resampled, whichever are more."""
    return {name: max(contents[name].rows, contents[name].span // step) for name in names}


def batches_by_age(sizes: Mapping[str, int], since: Mapping[str, int]) -> Iterator[list[str]]:
    """As `batches`. Names that are loaded from about the same time go together, as older rows go unread."""
    newest = max(since.values(), default=0)
    order = sorted(sizes, key=lambda name: ((newest - since[name]) // ALIKE_WITHIN, name))
    return batches({name: sizes[name] for name in order})


def batches(sizes: Mapping[str, int]) -> Iterator[list[str]]:
    """Groups of names whose rows fit in memory together."""
    batch: list[str] = []
    total = 0
    for name, size in sizes.items():
        if batch and total + size > BATCH_ROWS:
            yield batch
            batch, total = [], 0
        batch.append(name)
        total += size
    if batch:
        yield batch
