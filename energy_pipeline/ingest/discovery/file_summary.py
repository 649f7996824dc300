"""Reads one file with an inferred schema and no site.yaml, and summarises its channels and warnings."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.inference.schema import Hints, InferredSchema, infer_schema
from energy_pipeline.ingest.parsing.formats import read_tables
from energy_pipeline.ingest.parsing.table import AmbiguityError, BadCell, Table
from energy_pipeline.ingest.reading.channels import Channel, counters_to_intervals
from energy_pipeline.ingest.reading.reader import TableReader
from energy_pipeline.site.sources import Value


@dataclass(frozen=True, eq=False)
class ChannelSummary:
    """A channel, and the entry of site.yaml that reads it."""

    value: Value
    channel: Channel

    @cached_property
    def rows(self) -> pd.DataFrame:
        return self.channel.latest()

    @cached_property
    def first_start(self) -> pd.Timestamp:
        """The start of the first row, even if its value is blank."""
        return pd.Timestamp(min(self.channel.first_start, self.rows["start"].min()), unit="s", tz="UTC")

    @cached_property
    def last_end(self) -> pd.Timestamp:
        return pd.Timestamp(self.rows["end"].max(), unit="s", tz="UTC")

    @cached_property
    def lengths(self) -> pd.Series:
        return self.rows["end"] - self.rows["start"]

    @property
    def steps(self) -> list[int]:
        """The up to three interval lengths, in seconds, that over 2% of rows have. Commonest first."""
        lengths = self.lengths if self.lengths.any() else self.rows["start"].diff().dropna()
        shares = lengths.value_counts(normalize=True)
        return [int(step) for step in shares.index[: max(1, min(3, (shares > 0.02).sum()))]]

    @property
    def total_kwh(self) -> float | None:
        return (
            float(self.rows["value"] @ self.lengths) / HOUR_SECONDS
            if self.channel.quantity == "power"
            else None
        )

    def contradicts(self, other: "ChannelSummary") -> bool:
        """Whether most values differ by over 1% where the two overlap, which indicates two meters."""
        if self.last_end <= other.first_start or other.last_end <= self.first_start:
            return False
        both = self.rows.merge(other.rows, on="start").query("value_x != 0 or value_y != 0")
        return len(both) > 2 and (~np.isclose(both["value_x"], both["value_y"], rtol=0.01)).mean() > 0.5


@dataclass
class FileSummary:
    schemas: list[InferredSchema] = field(default_factory=list)  # one for each table that could be read
    summaries: list[ChannelSummary] = field(default_factory=list)
    bad_cells: list[BadCell] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables_conflict: bool = False  # two sheets or archive members have different values for one channel


def inspect_file(path: Path, name: str, hints: Hints) -> FileSummary:
    """Infers the schema of each table in a file, reads it, and joins channels of the same name.

    `name` is what messages call the file. Raises AmbiguityError if a hint is needed, and InputError if no
    table can be read.
    """
    file_summary, errors = FileSummary(), []
    channels: dict[str, list[ChannelSummary]] = {}
    for table in sorted(read_tables(path, name), key=len, reverse=True):
        try:
            summaries = _read(table, hints, file_summary)
        except InputError as error:
            errors.append(error)
            continue
        for summary in summaries:
            label = summary.channel.name
            if any(summary.contradicts(other) for other in channels.get(label, [])[:3]):
                label, file_summary.tables_conflict = (
                    f"{table.name.removeprefix(name)} {label}".lstrip("/"),
                    True,
                )
            channels.setdefault(label, []).append(summary)
    if not channels:
        raise errors[0] if errors else InputError(f"{name}: a counter needs two readings or more.")
    file_summary.warnings += [f"Left out: {error}" for error in errors]
    for label, pieces in channels.items():
        pieces.sort(key=lambda piece: piece.last_end)
        joined, faults = counters_to_intervals(
            [replace(_joined([piece.channel for piece in pieces]), name=label)]
        )
        file_summary.warnings += [fault.cause for fault in faults]
        if len(joined[0].rows):
            file_summary.summaries.append(ChannelSummary(pieces[0].value, joined[0]))
    if not file_summary.summaries:
        raise InputError(f"{name}: a counter needs two readings or more. Fetch a longer period.")
    file_summary.warnings += filter(None, [_duplicates_warning(name, file_summary.summaries)])
    return file_summary


def _joined(pieces: list[Channel]) -> Channel:
    if len(pieces) == 1:
        return pieces[0]
    rows = pd.concat([piece.rows for piece in pieces], ignore_index=True)
    return pieces[0].with_rows(rows, first_start=min(piece.first_start for piece in pieces))


def _read(table: Table, hints: Hints, file_summary: FileSummary) -> list[ChannelSummary]:
    found = infer_schema(table, hints)
    parsed = TableReader(table, found.source, hints.timezone or "UTC").read()
    if not (found.zone_known or hints.timezone):
        _refuse_repeated_hour(table.name, parsed.channels)
        parsed.warnings.append(
            f"{table.name}: the file names no time zone, so UTC is assumed. Give --timezone."
        )
    file_summary.schemas.append(found)
    file_summary.bad_cells += parsed.bad_cells
    file_summary.warnings += found.warnings + parsed.warnings
    # A counter of one register stays a counter, so that it can continue in another table.
    names = [channel.name for channel in parsed.channels]
    summed, faults = counters_to_intervals(
        [channel for channel in parsed.channels if names.count(channel.name) > 1]
    )
    file_summary.warnings += [fault.cause for fault in faults]
    values = {value.name: value for value in found.source.values}
    single = [channel for channel in parsed.channels if names.count(channel.name) == 1]
    return [ChannelSummary(values[channel.name], channel) for channel in single + summed if len(channel.rows)]


def _refuse_repeated_hour(name: str, channels: list[Channel]) -> None:
    """Raises AmbiguityError if an autumn hour repeats: read as UTC, it would be lost from the total."""
    for channel in channels:
        repeated = channel.rows[channel.rows.duplicated("start")]
        times = pd.to_datetime(repeated["start"], unit="s").dt
        at_night = (times.day_of_week == 6) & (times.hour < 4) & times.month.isin([4, 10, 11])
        if at_night.mean() > 0.5:
            raise AmbiguityError(
                f"{name}, line {repeated['line'][at_night].iloc[0]}: an hour comes twice, as on a local "
                "clock in autumn, and the file names no time zone.",
                "timezone",
                "Europe/Berlin",
            )


def _duplicates_warning(name: str, summaries: list[ChannelSummary]) -> str | None:
    worst = max(summaries, key=lambda summary: len(summary.channel.rows) - len(summary.rows))
    if not (repeats := len(worst.channel.rows) - len(worst.rows)):
        return None
    differing = len(worst.channel.rows.drop_duplicates(["start", "value"])) - len(worst.rows)
    return f"{name}: {repeats:,} rows repeat a time, {differing:,} with another value. The later row counts."
