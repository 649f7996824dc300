"""Derives counters' intervals in raw_readings from all of a source's files, so none is lost between files."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from energy_pipeline.durations import SECOND_US
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.counter_checkpoints import Checkpoint, Derived, derive
from energy_pipeline.ingest.deliveries.tables import COUNTERS, EVER, READINGS, Changes, registered
from energy_pipeline.ingest.reading.channels import Channel, batches
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.findings import replace_findings_of_parts

STAGE = "counters"
BATCH_ROWS = 1_000_000
Checkpoints = Mapping[str, Checkpoint | None]  # by series

_OWN_FILES = "semi join (from raw_files where source_id = $source) using (file_id)"
# The constant ranges let the warehouse skip most rows unread.
_READINGS = f"""
    from raw_counters {_OWN_FILES} join wanted using (series)
    where left_out is null and series between $first and $last
        and epoch(read_at) >= needs_from and read_at >= to_timestamp($since)"""
_COLUMNS = "file_id, line, version, delivery, series, starts_at, ends_at, value, known_at, note"
_DIFFERING = f"""
    create or replace temp table differing as
    with stored as (
        select raw_readings.rowid as stored_row, {_COLUMNS}
        from raw_readings {_OWN_FILES} join wanted using (series)
        where derived and series between $first and $last
            and epoch(starts_at) >= settled and starts_at >= to_timestamp($since)
    )
    select stored_row, coalesce(stored.series, intervals.series) as name,
        coalesce(stored.starts_at, intervals.starts_at) as changed_at, intervals.*
    from stored full join intervals
    on {" and ".join(f"stored.{c} is not distinct from intervals.{c}" for c in _COLUMNS.split(", "))}
    where stored_row is null or intervals.series is null"""


def update_counter_intervals(db: Connection, site: Site, changes: Changes) -> None:
    """Derives the intervals that new readings or settings may have changed, and notes those that did."""
    since = changes.since[COUNTERS]
    stored = {
        (source, name): rest for source, name, *rest in db.execute("from raw_counter_states").fetchall()
    }
    if not (since or stored):
        return
    delays = dict(db.execute("select source_id, delay_seconds from raw_sources").fetchall())
    wanted: dict[int, dict[str, Checkpoint | None]] = defaultdict(dict)
    for source, name in stored.keys() | _counted_since(db, since):
        inputs, text = stored.get((source, name), (None, None))
        if inputs != _inputs(site, name, delays.get(source, 0)):
            wanted[source][name] = None
        elif name in since:
            earlier = Checkpoint.model_validate_json(text) if text else None
            wanted[source][name] = earlier if earlier and earlier.at * SECOND_US < since[name] else None
    for source, checkpoints in wanted.items():
        sources = _SourceCounters(db, site, source, delays.get(source, 0), changes)
        if unsettled := sources.update(checkpoints):
            sources.update(dict.fromkeys(unsettled))


def _counted_since(db: Connection, since: Mapping[str, int]) -> set[tuple[int, str]]:
    query = """
        select distinct source_id, series from raw_counters join raw_files using (file_id)
        where series in ?::varchar[] and read_at >= to_timestamp(?)"""
    earliest = max(min(since.values(), default=0) / SECOND_US, EVER)
    return set(db.execute(query, [list(since), earliest]).fetchall()) if since else set()


def _capacity(site: Site, name: str) -> float | None:
    settings = site.settings_of(name)
    return settings.capacity_kw if settings else None


def _inputs(site: Site, name: str, delay: int) -> str:
    return digest(_capacity(site, name), site.timezone, delay)


class _SourceCounters:
    def __init__(self, db: Connection, site: Site, source: int, delay: int, changes: Changes) -> None:
        self.db, self.site, self.source, self.delay, self.changes = db, site, source, delay, changes

    def update(self, checkpoints: Checkpoints) -> list[str]:
        """Returns the series that cannot carry on from their checkpoints, and leaves those as they are."""
        unsettled = []
        for batch in self._batches(checkpoints):
            derived: dict[str, Derived | None] = dict.fromkeys(batch)  # None for a series without readings
            for name, registers in self._readings(batch):
                derived[name] = derive(registers, batch[name], _capacity(self.site, name), self.site.timezone)
            unsettled += [name for name, earlier in batch.items() if earlier and not derived[name]]
            if done := {name: earlier for name, earlier in batch.items() if derived[name] or not earlier}:
                self._write(done, {name: each for name, each in derived.items() if each})
        return unsettled

    def _query(self, query: str, checkpoints: Checkpoints) -> dict[str, Any]:
        needs_from = [earlier.needs_from if earlier else EVER for earlier in checkpoints.values()]
        settled = [earlier.at if earlier else EVER for earlier in checkpoints.values()]
        wanted = {"series": list(checkpoints), "needs_from": needs_from, "settled": settled}
        bounds = {"first": min(checkpoints), "last": max(checkpoints), "since": min(needs_from)}
        with registered(self.db, "wanted", wanted):
            return self.db.execute(query, bounds | {"source": self.source}).fetchnumpy()

    def _batches(self, checkpoints: Checkpoints) -> Iterator[Checkpoints]:
        """Groups of series whose readings fit in memory together."""
        counts = self._query(f"select series, count(*) {_READINGS} group by series", checkpoints)
        sizes = dict.fromkeys(sorted(checkpoints), 0) | dict(zip(*counts.values(), strict=True))
        totals = zip(itertools.accumulate(sizes.values()), sizes, strict=True)
        for _, batch in itertools.groupby(totals, lambda pair: pair[0] // BATCH_ROWS):
            yield {name: checkpoints[name] for _, name in batch}

    def _readings(self, checkpoints: Checkpoints) -> Iterator[tuple[str, list[Channel]]]:
        """Each series' registers. Of two readings for one time, the one that wins."""
        labels = self._query(
            f"""select series, max(register) {_READINGS}
            group by series, lower(register) order by series, lower(register)""",
            checkpoints,
        )
        columns = self._query(
            f"""select dense_rank() over (order by series, lower(register)) as number,
                file_id, line, version, delivery, epoch(read_at) as start, epoch(read_at) as "end",
                kwh as value, estimated::tinyint as note
            {_READINGS}""",
            checkpoints,
        )
        number, start = columns.pop("number"), columns["start"]
        order = np.lexsort((columns["line"], columns["delivery"], -columns["note"], start, number))
        order = order[(np.diff(number[order], append=-1) != 0) | (np.diff(start[order], append=0) != 0)]
        channels = []
        rows = np.split(order, np.flatnonzero(np.diff(number[order])) + 1)
        for name, register, own in zip(*labels.values(), rows, strict=False):
            channels.append(Channel(name, "power", {c: v[own] for c, v in columns.items()}, True, register))
        for name, registers in itertools.groupby(channels, lambda channel: channel.name):
            yield name, list(registers)

    def _write(self, checkpoints: Checkpoints, derived: Mapping[str, Derived]) -> None:
        db, channels = self.db, [each.intervals for each in derived.values()]
        rows = pa.concat_tables(batches(channels, timedelta(seconds=self.delay), always_known=False))
        for name in ("file_id", "version", "delivery"):
            values = np.concatenate([np.empty(0, np.int64), *(each.columns[name] for each in channels)])
            rows = rows.append_column(name, pa.array(values))
        with registered(db, "intervals", rows.rename_columns({"name": "series"}).drop_columns("register")):
            self._query(_DIFFERING, checkpoints)
        db.execute(f"""
            delete from raw_readings where rowid in (select stored_row from differing);
            insert into raw_readings by name
            select {_COLUMNS}, quantity, true as derived from differing where stored_row is null
            order by series, starts_at""")
        changed = db.execute("select name, epoch_us(min(changed_at)) from differing group by name").fetchall()
        self.changes.add(READINGS, changed)
        query = "delete from raw_counter_states where source_id = ? and series in ?::varchar[]"
        db.execute(query, [self.source, list(checkpoints)])
        states = [
            {
                "source_id": self.source,
                "series": name,
                "inputs": _inputs(self.site, name, self.delay),
                "checkpoint": each.checkpoint and each.checkpoint.model_dump_json(),
            }
            for name, each in derived.items()
        ]
        insert(db, "raw_counter_states", pa.Table.from_pylist(states))
        parts = {f"{self.source} {n}": derived[n].findings if n in derived else [] for n in checkpoints}
        replace_findings_of_parts(db, STAGE, parts)
