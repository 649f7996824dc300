"""Writes core_readings by series and local month, and only the months that differ from those stored.

So the current month of all series is rewritten together, and the next run reuses the blocks that this frees.
The table stays sorted by month and then series, which keeps scans by either quick.
"""

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.quality.masks.gridded import GriddedSeries
from energy_pipeline.quality.masks.tables import readings_table, times
from energy_pipeline.site.metering import REST
from energy_pipeline.stable_ids import stable_id
from energy_pipeline.warehouse.database import Connection, insert


@stable_id("Version")
class Version(NamedTuple):
    """A row of core_versions."""

    series: str
    month: date
    digest: str
    first_at: int
    last_at: int


@dataclass
class Difference:
    """The stored months to delete, and the rows to insert, for some series."""

    stale: list[Version] = field(default_factory=list)
    fresh: dict[Version, pa.Table] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(map(len, self.fresh.values()))


def stored_versions(db: Connection, since: Mapping[str, date]) -> dict[str, list[Version]]:
    """By series, the stored versions from its month on. Those of a part are under its parent.

    A meter's rest is its own owner, since it is written with the totals.
    """
    query = """
        select owner, series, month, digest, epoch_us(first_at), epoch_us(last_at)
        from (
            select *, if(parent is null or series = parent || ?, series, parent) as owner
            from core_versions left join core_series using (series)
        )
        join (select unnest(?::varchar[]) as owner, unnest(?::date[]) as since) using (owner)
        where month >= since order by series, month
    """
    rows = db.execute(query, [f".{REST}", list(since), list(since.values())]).fetchall()
    found = defaultdict(list)
    for owner, *version in rows:
        found[owner].append(Version(*version))
    return found


def difference(
    gridded: Mapping[str, Mapping[str, GriddedSeries]],
    stored: Sequence[Version],
    zone: str,
    since: date = date.min,
) -> Difference:
    """What must be written to replace all that is `stored` with `gridded`, from a month on.

    `gridded` is by series and quantity.
    """
    stale, fresh = set(stored), {}
    for series, quantities in gridded.items():
        months: dict[date, dict[str, GriddedSeries]] = defaultdict(dict)
        for quantity, whole in sorted(quantities.items()):
            for month, _, rows in by_month(whole.steps.start(whole.number), zone, since):
                months[month][quantity] = whole[rows]
        for month, pieces in months.items():
            version = _version(series, month, pieces)
            if version in stale:
                stale.remove(version)
            else:
                tables = (readings_table(series, name, piece) for name, piece in pieces.items())
                fresh[version] = pa.concat_tables(tables)
    return Difference(sorted(stale), fresh)


def write_differences(db: Connection, differences: Sequence[Difference]) -> None:
    """Deletes the stale months from core_readings and core_versions, and inserts the fresh ones."""
    if stale := [version for each in differences for version in each.stale]:
        db.register("stale", _table(stale))
        db.execute(
            """delete from core_readings as r using stale
            where r.series = stale.series and starts_at between first_at and last_at
                and starts_at >= to_timestamp(?)""",  # spares a scan of the earlier months
            [min(version.first_at for version in stale) / 1e6],
        )
        db.execute("delete from core_versions where (series, month) in (select (series, month) from stale)")
        db.unregister("stale")
    if fresh := {version: rows for each in differences for version, rows in each.fresh.items()}:
        versions = sorted(fresh, key=lambda version: (version.month, version.series))
        insert(db, "core_readings", pa.concat_tables(fresh[version] for version in versions))
        insert(db, "core_versions", _table(versions))


def _table(versions: Sequence[Version]) -> pa.Table:
    *labels, first_at, last_at = zip(*versions, strict=True)
    return pa.table(
        [*map(pa.array, labels), times(np.array(first_at)), times(np.array(last_at))], Version._fields
    )


def _version(series: str, month: date, pieces: Mapping[str, GriddedSeries]) -> Version:
    hashed, edges = hashlib.sha256(), []
    for quantity, piece in pieces.items():
        edges += piece.steps.start(piece.number[[0, -1]]).tolist()
        hashed.update(repr((quantity, edges[-2:], len(piece))).encode())
        for values in (piece.value, piece.clean, piece.corrected, piece.reason, piece.estimated):
            hashed.update(values.data)
        for moments in (piece.known, piece.masked, piece.repaired):
            hashed.update(moments.data)
    return Version(series, month, hashed.hexdigest()[:32], min(edges), max(edges))


def by_month(starts: np.ndarray, zone: str, since: date) -> Iterator[tuple[date, int, slice]]:
    """Each local month from `since` on that has any of the ascending `starts`, its own start, and which."""
    months, opens = _calendar(zone)
    first, end = np.searchsorted(opens, starts[[0, -1]], side="right") if len(starts) else (1, 0)
    edges = np.searchsorted(starts, opens[first - 1 : end + 1])
    for index, (begin, stop) in enumerate(itertools.pairwise(edges), first - 1):
        if begin < stop and months[index] >= since:
            yield months[index], int(opens[index]), slice(begin, stop)


@cache
def _calendar(zone: str) -> tuple[np.ndarray, np.ndarray]:
    """Every month that can hold a reading or a correction, and when it starts."""
    days = pd.date_range("1969", "2200", freq="MS", unit="us")
    opens = days.tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
    return days.date, opens.asi8
