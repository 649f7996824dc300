"""The tables of delivered rows under one set of column names, and what has changed in them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.pending import FROM_THE_START
from energy_pipeline.warehouse.records import finish, finished_with

STAGE = "deliveries"
WEATHER_STEP = "weather"  # as a step that is handed changes, by place
EVER = -1e9  # in epoch seconds: before any row

# Why a row does not count. The first three are strays.
FUTURE = "future"  # its time had not come when it arrived
OUT_OF_SEQUENCE = "out_of_sequence"  # it breaks the order of its file
ISOLATED = "isolated"  # it lies far from its series' other rows
REPLACED = "replaced"  # its file has since given another value for its time


@dataclass(frozen=True)
class RowTable:
    table: str
    name: str  # the column that names a series or place
    start: str
    columns: str  # its own, as name, channel, issued_at, starts_at, ends_at, value, known_at and note
    given: str  # the same, from the rows of a parsed file
    stored: str  # its own columns, from those
    delivered: str = "true"  # holds for the rows that a file gave

    @property
    def rows(self) -> str:
        """A subquery of all rows, under the common names."""
        return f"""(
            select rowid as row_id, file_id, line, version, delivery, left_out, {self.columns},
                {self.delivered} as delivered
            from {self.table}
        )"""


_TIMES = "issued_at, starts_at, ends_at, value"
READINGS = RowTable(
    "raw_readings",
    "series",
    "starts_at",
    "series as name, quantity as channel, null::timestamptz as issued_at, starts_at, ends_at, value, "
    "known_at, note",
    f"name, quantity as channel, {_TIMES}, known_at, note from scratch where register is null",
    "name as series, channel as quantity, starts_at, ends_at, value, known_at, note",
    "not derived",
)
COUNTERS = RowTable(
    "raw_counters",
    "series",
    "read_at",
    "series as name, register as channel, null::timestamptz as issued_at, read_at as starts_at, "
    "read_at as ends_at, kwh as value, read_at as known_at, if(estimated, 'estimated', null) as note",
    f"name, register as channel, {_TIMES}, ends_at as known_at, note from scratch where register is not null",
    "name as series, channel as register, starts_at as read_at, value as kwh, note is not null as estimated",
)
WEATHER = RowTable(
    "raw_weather",
    "place",
    "starts_at",
    f"place as name, quantity as channel, {_TIMES}, known_at, null::varchar as note",
    f"name, quantity as channel, {_TIMES}, known_at, null::varchar as note from scratch",
    f"name as place, channel as quantity, {_TIMES}, known_at",
)
PRICES = RowTable(
    "raw_prices",
    "market",
    "starts_at",
    "market as name, 'price' as channel, null::timestamptz as issued_at, starts_at, ends_at, value, "
    "published_at as known_at, null::varchar as note",
    f"name, quantity as channel, {_TIMES}, known_at, null::varchar as note from scratch",
    "name as market, starts_at, ends_at, value, known_at as published_at",
)
SPOT = "spot"  # the only market
OF_SERIES = (READINGS, COUNTERS)
TABLES = (*OF_SERIES, WEATHER, PRICES)


def tables_of(section: str) -> tuple[RowTable, ...]:
    """Those that the rows of a section of site.yaml go to."""
    return {"readings": OF_SERIES, "prices": (PRICES,)}.get(section, (WEATHER,))


@dataclass
class Changes:
    """What one transaction has done to the rows, and so what must be worked out again."""

    # By table and name: the earliest start, in microseconds, at which the rows that count may have changed.
    since: dict[RowTable, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    shrunk: set[str] = field(default_factory=set)  # series that have lost rows

    def add(self, table: RowTable, starts: Iterable[tuple[str, int]]) -> None:
        own = self.since[table]
        for name, start in starts:
            own[name] = min(start, own.get(name, start))

    def add_whole(self, table: RowTable, names: Iterable[str]) -> None:
        names = list(names)
        self.add(table, ((name, FROM_THE_START) for name in names))
        if table in OF_SERIES:
            self.shrunk.update(names)


@contextmanager
def registered(db: Connection, name: str, rows: Any) -> Iterator[None]:
    """Lets SQL read a mapping of columns, or Arrow's rows, as the table `name`."""
    db.complete()  # the result of the statement before
    db.register(name, pa.table(rows) if isinstance(rows, Mapping) else rows)
    yield
    db.unregister(name)


def at_microseconds(parameter: str) -> str:
    """SQL for a time. As a constant it lets the warehouse skip older rows unread."""
    return f"make_timestamptz(greatest({parameter}, -(10 ** 15))::bigint)"


def take_ids(db: Connection, count: int) -> Iterator[int]:
    """Rising numbers for sources, files and versions, which are never given twice."""
    last = last_id(db)
    finish(db, STAGE, "last id", str(last + count))
    return iter(range(last + 1, last + count + 1))


def last_id(db: Connection) -> int:
    return int(finished_with(db, STAGE, "last id") or 0)
