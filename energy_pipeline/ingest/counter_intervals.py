"""Derives counters' intervals in raw_readings from all files at once, so none is lost between files."""

import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from energy_pipeline.ingest.reading.channels import Channel, batches, counters_to_intervals
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import Finding, replace_findings

BATCH_ROWS = 1_000_000
_OWN = "from raw_counters join raw_files using (file_id) where source = $source"
_NAMED = "series between $names[1] and $names[-1] and series in $names"  # a range is scanned faster
_READINGS = f"""
    with files as (select file_id, rank() over (order by last_stamp, path) as rank from raw_files)
    select list_position($registers, (series, register)) - 1 as register, rank, file_id, line,
        epoch(read_at) as start, epoch(read_at) as "end", kwh as value, estimated::tinyint as note
    from (from raw_counters semi join (from raw_files where source = $source) using (file_id))
    join files using (file_id) where {_NAMED}"""
_COLUMNS = "file_id, line, series, starts_at, ends_at, value, known_at, note"
_DIFFERING = f"""
    create or replace temp table differing as
    with stored as (
        select rowid as stored_row, {_COLUMNS} from raw_readings
        semi join (select distinct file_id, series {_OWN} and {_NAMED}) using (file_id, series)
        where quantity = 'power' and {_NAMED}
    )
    select stored_row, derived.* from stored full join derived
    on {" and ".join(f"stored.{c} is not distinct from derived.{c}" for c in _COLUMNS.split(", "))}
    where stored_row is null or derived.series is null"""


def update_counter_intervals(db: Connection, site: Site, source: int, stage: str) -> None:
    """Derives the counter intervals of `site.readings[source]`, and writes those that have changed.

    Findings are stored under `stage`.
    """
    faults: list[Finding] = []
    for registers in _batches(db, source):
        names = sorted({series for series, _ in registers})
        channels, found = counters_to_intervals(list(_channels(db, source, names, registers)), site)
        faults += found
        db.register("derived", _intervals(channels, site, source))
        db.execute(_DIFFERING, {"source": source, "names": names})
        db.execute(f"""
            delete from raw_readings where rowid in (select stored_row from differing);
            insert into raw_readings by name
            select {_COLUMNS}, quantity from differing where stored_row is null order by series, starts_at
        """)
        db.unregister("derived")
    replace_findings(db, stage, faults, f"counters {source}")


def _batches(db: Connection, source: int) -> Iterator[list[tuple[str, str]]]:
    """Groups of (series, register) that fit in memory, with all of a series' registers in one."""
    query = f"""
        with registers as (select series, register, count(*) as size {_OWN} group by all)
        select sum(size) over (order by series) // {BATCH_ROWS}, series, register
        from registers order by all"""
    found = db.execute(query, {"source": source}).fetchall()
    for _, batch in itertools.groupby(found, lambda row: row[0]):
        yield [(series, register) for _, series, register in batch]


def _channels(
    db: Connection, source: int, names: list[str], registers: list[tuple[str, str]]
) -> Iterator[Channel]:
    """A channel for each register, ordered so that the reading that wins an overlap comes last."""
    listed = [{"series": series, "register": register} for series, register in registers]
    table = db.sql(_READINGS, params={"source": source, "names": names, "registers": listed}).to_arrow_table()
    columns = {name: table[name].to_numpy() for name in table.column_names}
    register = columns.pop("register")
    order = np.lexsort((columns["line"], columns.pop("rank"), register))
    for (series, label), own in zip(
        registers, np.split(order, np.cumsum(np.bincount(register))[:-1]), strict=True
    ):
        yield Channel(series, "power", {name: values[own] for name, values in columns.items()}, True, label)


def _intervals(channels: list[Channel], site: Site, source: int) -> pa.Table:
    rows = pa.concat_tables(batches(channels, site.readings[source].delay, always_known=False))
    ids = np.concatenate([channel.columns["file_id"] for channel in channels])
    return rows.rename_columns({"name": "series"}).append_column("file_id", pa.array(ids))
