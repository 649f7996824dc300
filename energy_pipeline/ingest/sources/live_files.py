"""A live source's readings as one growing file for each day of arrival, such as mqtt/2026-03-10.

The file is in the warehouse alone. Its lines are the inbox's readings, in the sender's own units. So it is
delivered, read again, forgotten and restored as any other file is.
"""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.csv

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.ingest.inbox.routing import Router
from energy_pipeline.ingest.inbox.store import ChannelKey
from energy_pipeline.ingest.inbox.thinning import Slots
from energy_pipeline.ingest.reading.channels import SPREAD, Channel, ParsedFile
from energy_pipeline.ingest.sources.live_settings import LiveSettings
from energy_pipeline.site.live import LiveSource
from energy_pipeline.site.live_values import LiveValue
from energy_pipeline.site.settings import Site

COLUMNS = {
    "channel": pa.string(),
    "start": pa.float64(),
    "end": pa.float64(),
    "mean": pa.float64(),
    "last": pa.float64(),
    "form": pa.string(),
}
Columns = dict[str, np.ndarray]


def day_path(site: Site, source: LiveSource, now: datetime) -> str:
    return f"{source.kind}/{now.astimezone(ZoneInfo(site.timezone)):%Y-%m-%d}"


def as_lines(rows: Iterable[Sequence]) -> bytes:
    """From rows of a channel and a reading. Of two for one time, the later is kept."""
    latest = {tuple(row[:3]): row for row in rows}
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(sorted(latest.values(), key=lambda row: row[0]))
    return text.getvalue().encode()


class LiveReader:
    def __init__(self, site: Site, source: LiveSource, kept: LiveSettings) -> None:
        self.site, self.source, self.kept = site, source, kept
        self._routers = Router.of([source]), Router((source, v) for v in kept.former_values(source))

    def value_of(self, channel: str) -> tuple[LiveValue, str] | None:
        """A channel's settings and series. For one that site.yaml no longer names, those it last had."""
        key = ChannelKey(self.source.kind, self.source.address, channel)
        return next((route[1:] for router in self._routers if (route := router.route(key))), None)

    def read(self, content: bytes, first_line: int = 1) -> ParsedFile:
        table = pyarrow.csv.read_csv(
            io.BytesIO(content),
            pyarrow.csv.ReadOptions(column_names=list(COLUMNS)),
            convert_options=pyarrow.csv.ConvertOptions(column_types=COLUMNS),
        )
        columns = {name: table[name].to_numpy() for name in COLUMNS if name != "channel"}
        columns["line"] = np.arange(len(table)) + first_line
        rows_of = defaultdict(list)
        for row, channel in enumerate(table["channel"].to_pylist()):
            rows_of[channel].append(row)
        channels = (
            self._channel(*found, {name: column[rows] for name, column in columns.items()})
            for channel, rows in rows_of.items()
            if (found := self.value_of(channel))
        )
        return ParsedFile([channel for channel in channels if len(channel)])

    def _channel(self, value: LiveValue, series: str, rows: Columns) -> Channel:
        columns = self._counter(value, rows) if value.is_counter else self._intervals(value, rows)
        columns["value"] = columns["value"] * (value.scale * value.conversion.factor) + value.conversion.shift
        number = self.kept.values[value.selector].register_number
        register = "counter" + f" {number}" * (number > 1)
        channel = Channel(series, value.quantity, columns, value.is_counter, register)
        return channel.where(np.isfinite(columns["value"]))

    def _counter(self, value: LiveValue, rows: Columns) -> Columns:
        times = np.where(rows["form"] == "given", rows["start"], rows["end"])
        lines, values = rows["line"], rows["last"]
        if value.marks == "change":  # it stood still at each edge until just before it spoke again
            slots = Slots.of(self.site.grid)
            last_edge = times - (times - slots.origin) % slots.seconds - slots.seconds
            edges = np.ceil((last_edge - rows["start"]) / slots.seconds).clip(0) * np.isfinite(rows["mean"])
            row = np.repeat(np.arange(len(times)), counts := edges.astype(int) + 1)
            before = np.cumsum(counts)[row] - 1 - np.arange(len(row))
            times = np.where(before > 0, last_edge[row] - (before - 1) * slots.seconds, times[row])
            lines, values = lines[row], np.where(before > 0, rows["mean"][row], values[row])
        note = np.zeros(len(times), np.int8)
        return {"line": lines, "start": times, "end": times, "value": values, "note": note}

    def _intervals(self, value: LiveValue, rows: Columns) -> Columns:
        form, start, end = rows["form"], rows["start"], rows["end"]
        step, is_given = getattr(value, "step", None), form == "given"
        length = 0 if value.marks in ("instant", "change") else step.total_seconds() if step else end - start
        start = np.where(is_given & (value.marks == "end"), start - length, start)
        end = np.where(is_given, start + length, end)
        values = np.where((form == "pause") & (value.marks != "change"), np.nan, rows["mean"])
        is_energy = np.isin(form, ("energy", "spread")) | value.is_energy
        values = np.where(
            is_energy, values * HOUR_SECONDS / np.where(end > start, end - start, np.nan), values
        )
        note = np.where(form == "spread", SPREAD, 0).astype(np.int8)
        return {"line": rows["line"], "start": start, "end": end, "value": values, "note": note}
