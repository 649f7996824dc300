"""Channels: the values read from a file, as intervals in UTC and in the standard units."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.ingest.parsing.steps import row_lengths
from energy_pipeline.ingest.parsing.table import BadCell, LeftOut
from energy_pipeline.ingest.reading.counter_findings import counter_findings
from energy_pipeline.ingest.reading.counters import CounterDeltas, counter_deltas
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.findings import Finding

NOTES = (None, "estimated", "spread", "provisional")
SPREAD, PROVISIONAL = NOTES.index("spread"), NOTES.index("provisional")
UTC = pa.timestamp("us", "UTC")
BATCH_ROWS = 120_000  # so that each batch reuses the memory of the one before
SCHEMA = pa.schema(
    {
        "line": pa.int64(),
        "name": pa.string(),
        "quantity": pa.string(),
        "register": pa.string(),
        "issued_at": UTC,
        "starts_at": UTC,
        "ends_at": UTC,
        "value": pa.float64(),
        "known_at": UTC,
        "note": pa.string(),
    }
)


@dataclass(frozen=True)
class Channel:
    """One quantity of one series or place.

    The columns are line, start, end, value and note, with times in epoch seconds. Weather forecasts also have
    `issued`. `known` is present if values could be confirmed only after their interval's end. A counter's
    rows are its cumulative readings in kWh.
    """

    name: str
    quantity: str
    columns: dict[str, np.ndarray]  # not a frame, which is too slow for a file with a thousand meters
    counter: bool = False
    register: str = ""  # the part of the series that this is, such as the day or night tariff
    first_start: float = np.inf  # epoch seconds; includes rows with a blank value

    def __len__(self) -> int:
        return len(self.columns["line"])

    @cached_property
    def rows(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns, copy=False)

    def with_rows(self, rows: pd.DataFrame, **changes: Any) -> Self:
        return replace(self, columns={name: rows[name].to_numpy() for name in rows}, **changes)

    def where(self, chosen: np.ndarray | slice) -> Self:
        return replace(self, columns={name: values[chosen] for name, values in self.columns.items()})

    def latest(self) -> pd.DataFrame:
        """The rows sorted by time. Of two rows for the same time, the later one is kept."""
        if (np.diff(self.rows["start"]) > 0).all():
            return self.rows
        times = [column for column in ("issued", "start") if column in self.rows]
        return self.rows.drop_duplicates(times, keep="last").sort_values(times, ignore_index=True)


@dataclass
class ParsedFile:
    """The result of reading one file."""

    channels: list[Channel] = field(default_factory=list)
    bad_cells: list[BadCell] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_line: int = 0  # of the rows, if the file is one table of delimited text
    choices: str = ""  # what was inferred about that table's spelling
    left_out: list[LeftOut] = field(default_factory=list)  # kinds of rows that are no readings

    @property
    def last_stamp(self) -> float:
        return max(channel.columns["end"].max() for channel in self.channels)


def batches(channels: Sequence[Channel], delay: timedelta, *, always_known: bool) -> Iterator[pa.Table]:
    """The channels' rows as tables of `SCHEMA`, about BATCH_ROWS each. Yields at least one table.

    `known_at` is the issue time, or else the interval's end or its `known` time, plus `delay`. With
    `always_known`, it is null for rows that have no issue time.
    """
    batch: list[Channel] = []
    size = 0
    for channel in channels:
        for first in range(0, len(channel), BATCH_ROWS):
            if size >= BATCH_ROWS:
                yield _table(batch, delay.total_seconds(), always_known)
                batch, size = [], 0
            batch.append(
                channel.where(slice(first, first + BATCH_ROWS)) if len(channel) > BATCH_ROWS else channel
            )
            size += len(batch[-1])
    yield _table(batch, delay.total_seconds(), always_known) if batch else SCHEMA.empty_table()


def _table(channels: list[Channel], delay: float, always_known: bool) -> pa.Table:
    owner = pa.array(np.repeat(np.arange(len(channels), dtype=np.int32), list(map(len, channels))))

    def joined(name: str, filled_from: str = "end") -> np.ndarray:
        return np.concatenate(
            [each.columns[name if name in each.columns else filled_from] for each in channels]
        )

    def times(seconds: np.ndarray | None) -> pa.Array:
        return (
            pa.nulls(len(owner), UTC) if seconds is None else pa.array(seconds.astype(np.int64) * 10**6, UTC)
        )

    def texts(labels: Sequence[str | None], which: pa.Array | np.ndarray = owner) -> pa.Array:
        return pa.array(labels, pa.string()).take(which)

    issued = joined("issued") if "issued" in channels[0].columns else None
    known = joined("known") if issued is None and not always_known else issued
    columns = [
        joined("line").astype(np.int64),
        texts([channel.name for channel in channels]),
        texts([channel.quantity for channel in channels]),
        texts([channel.register if channel.counter else None for channel in channels]),
        *map(times, (issued, joined("start"), joined("end"))),
        joined("value"),
        times(None if known is None else known + delay),
        texts(NOTES, joined("note")),
    ]
    return pa.table(columns, schema=SCHEMA)


def counter_intervals(counter: Channel, site: Site | None = None) -> tuple[Channel, list[Finding]]:
    """A counter's readings as intervals of mean kW, and its faults. `site` gives its capacity and zone."""
    readings = counter.latest()
    times, kwh = readings["start"].to_numpy(), readings["value"].to_numpy()
    settings, zone = (site.settings_of(counter.name), site.timezone) if site else (None, "UTC")
    found = counter_deltas(times, kwh, settings.capacity_kw if settings else None)
    faults = counter_findings(counter.name, counter.register, times, kwh, found.events, zone)
    if conflicts := len(counter.rows.drop_duplicates(["start", "value"])) - len(readings):
        message = f'A later row or file replaces {conflicts:,} of the counter readings of "{counter.name}".'
        faults.append(Finding("counter_conflict", counter.name, message, severity="notice"))
    return as_intervals(counter.with_rows(readings), found), faults


def as_intervals(readings: Channel, found: CounterDeltas) -> Channel:
    """The energy between a counter's readings, which are in order of time, as intervals of mean kW."""
    times, rows = readings.columns["start"], readings.where(found.last).columns
    start, end = times[found.first], times[found.last]
    steps = row_lengths(times, ends=True)[found.last] if len(times) > 1 else end
    changed = {
        "start": start,
        "end": end,
        "value": found.kwh * HOUR_SECONDS / (end - start),
        "known": times[found.confirmed_at],
        "note": np.where(end - start > steps, SPREAD, rows["note"]),
    }
    return replace(readings, columns=rows | changed, counter=False)


def sum_registers(parts: list[Channel]) -> Channel:
    """The sum of registers, such as day and night, wherever at least one of them has a value."""
    if len(parts) == 1:
        return parts[0]
    frames = [rows for part in parts if len(rows := part.latest())]
    if not frames:
        return parts[0]
    rows = pd.concat(frames, ignore_index=True)
    times = [column for column in ("issued", "start", "end") if column in rows]
    if "issued" not in rows and (rows["end"] > rows["start"]).all():
        edges = np.union1d(rows["start"], rows["end"])
        first, last = np.searchsorted(edges, rows["start"]), np.searchsorted(edges, rows["end"])
        rows = rows.assign(known=rows.get("known", rows["end"])).loc[rows.index.repeat(last - first)]
        piece = np.repeat(first, last - first) + rows.groupby(level=0).cumcount().to_numpy()
        rows = rows.assign(start=edges[piece], end=edges[piece + 1])
    how = {column: "sum" if column == "value" else "max" for column in rows if column not in times}
    first_start = min(part.first_start for part in parts)
    return parts[0].with_rows(
        rows.groupby(times, as_index=False).agg(how), register="", first_start=first_start
    )


def counters_to_intervals(
    channels: list[Channel], site: Site | None = None
) -> tuple[list[Channel], list[Finding]]:
    """Converts the counters among `channels` to intervals, and returns all channels and the findings.

    A register's readings from all files are concatenated first. A series' registers are then summed.
    """
    registers: dict[str, dict[str, list[Channel]]] = defaultdict(lambda: defaultdict(list))
    result, faults = [channel for channel in channels if not channel.counter], []
    for channel in channels:
        if channel.counter:
            registers[channel.name][channel.register].append(channel)
    for series in registers.values():
        parts = []
        for pieces in series.values():
            rows = pd.concat([piece.rows for piece in pieces], ignore_index=True)
            part, found = counter_intervals(pieces[0].with_rows(rows), site)
            parts.append(part)
            faults += found
        result.append(sum_registers(parts))
    return result, faults
