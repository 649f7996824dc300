"""Reads one file with inferred schemas and no site.yaml, and summarises its channels and warnings."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.discovery.channel_summary import ChannelSummary
from energy_pipeline.ingest.discovery.flows import role_named
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.inference.schema import InferredSchema, NothingToReadError, infer_schema
from energy_pipeline.ingest.inference.side_by_side import side_by_side
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.column_types import has_dates
from energy_pipeline.ingest.parsing.formats import read_tables
from energy_pipeline.ingest.parsing.table import AmbiguityError, BadCell, LeftOut, Table
from energy_pipeline.ingest.reading.channels import Channel, counters_to_intervals
from energy_pipeline.ingest.reading.reader import TableReader
from energy_pipeline.ingest.reading.selecting import stem

Pieces = list[ChannelSummary]  # of one channel, each from another table


@dataclass
class FileSummary:
    schemas: list[InferredSchema] = field(default_factory=list)  # one for each table that could be read
    summaries: list[ChannelSummary] = field(default_factory=list)
    bad_cells: list[BadCell] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


def inspect_file(path: Path, name: str, hints: Hints) -> FileSummary:
    """Infers the schema of each table in a file, reads it, and joins the channels that go on in another.

    `name` is what messages call the file. Raises AmbiguityError if a hint is needed, and InputError if no
    table can be read.
    """
    found, errors = FileSummary(), []
    channels: dict[str, list[Pieces]] = defaultdict(list)
    tables = sorted(read_tables(path, name), key=len, reverse=True)
    for table in (part for whole in tables for part in side_by_side(whole)):
        try:
            for summary in _read(table, hints, found):
                _add_piece(channels[summary.name], summary)
        except InputError as error:
            errors.append((table, error))
    if not channels:
        raise errors[0][1] if errors else InputError(f"{name}: a counter needs two readings or more.")
    _tell_of_unread_tables(errors, found)
    sheets = {schema.sheet for schema in found.schemas} | {t.sheet for t, _ in errors if has_dates(t)}
    for label, alike in channels.items():
        for pieces in alike:
            own = tuple(dict.fromkeys(piece.schema.sheet for piece in pieces))
            named = f"{own[0]} {label}" if len(alike) > 1 and own[0] else label
            if joined := _joined(pieces, named, found.warnings):
                found.summaries.append(replace(joined, sheets=(None,) if set(own) == sheets else own))
    if not found.summaries:
        raise InputError(f"{name}: a counter needs two readings or more. Fetch a longer period.")
    found.warnings += filter(None, [_duplicates_warning(name, found.summaries), _name_warning(name)])
    found.left_out = list(dict.fromkeys(found.left_out))
    return found


def _tell_of_unread_tables(errors: list[tuple[Table, InputError]], found: FileSummary) -> None:
    """A table without dates holds notes, and is not worth a line."""
    for table, error in errors:
        if isinstance(error, NothingToReadError) and error.left_out:
            place = "" if table.title else table.sheet or ""
            found.left_out += [each._replace(what=f"{place} {each.what}".strip()) for each in error.left_out]
        elif has_dates(table):
            found.warnings.append(f"Left out: {str(error).splitlines()[0]}")


def _add_piece(alike: list[Pieces], summary: ChannelSummary) -> None:
    """To the first channel of its name that flows the same way, and has no other values for its times."""
    for pieces in alike[:20]:
        is_same_flow = _roles(pieces[0]) == _roles(summary)
        if is_same_flow and not any(summary.contradicts(piece) for piece in pieces[-3:]):
            pieces.append(summary)
            return
    alike.append([summary])


def _roles(summary: ChannelSummary) -> set[object]:
    return set(map(role_named, summary.description.context))


def _joined(pieces: Pieces, name: str, warnings: list[str]) -> ChannelSummary | None:
    pieces = sorted(pieces, key=lambda piece: piece.last_end)
    channel = pieces[0].channel
    if len(pieces) > 1:
        rows = pd.concat([piece.channel.rows for piece in pieces], ignore_index=True)
        channel = channel.with_rows(rows, first_start=min(piece.channel.first_start for piece in pieces))
    [joined], faults = counters_to_intervals([replace(channel, name=name)])
    warnings += [fault.cause for fault in faults]
    return replace(pieces[0], channel=joined) if len(joined) else None


def _read(table: Table, hints: Hints, file_summary: FileSummary) -> list[ChannelSummary]:
    found = infer_schema(table, hints)
    reader = TableReader(table, found.source, hints.timezone or "UTC")
    parsed = reader.read()
    for value in found.source.values:  # a site may come to read any one of them alone
        if value.quantity == "power" and reader.good[value.name]:
            reader.require_mostly_numbers([value])
    if not (found.zone_known or hints.timezone):
        _refuse_repeated_hour(table.name, parsed.channels)
        parsed.warnings.append(
            f"{table.name}: the file names no time zone, so UTC is assumed. Give --timezone."
        )
    file_summary.schemas.append(found)
    file_summary.bad_cells += parsed.bad_cells
    file_summary.warnings += found.warnings + parsed.warnings
    file_summary.left_out += found.left_out + parsed.left_out
    # A counter of one register stays a counter, so that it can continue in another table.
    names = Counter(channel.name for channel in parsed.channels)
    summed, faults = counters_to_intervals(
        [channel for channel in parsed.channels if names[channel.name] > 1]
    )
    file_summary.warnings += [fault.cause for fault in faults]
    values = {value.name: value for value in found.source.values}
    file_summary.left_out += [LeftOut(name, "it holds no value") for name in values if name not in names]
    single = [channel for channel in parsed.channels if names[channel.name] == 1]
    return [ChannelSummary(values[each.name], each, found) for each in single + summed if len(each)]


def _name_warning(name: str) -> str | None:
    if other := vocabulary.commodity(stem(name)):
        return f"{name}: its name says {other}, but nothing in it does. It is read as electricity."
    return None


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
