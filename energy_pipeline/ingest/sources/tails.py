"""Parses only the end of a text file that has grown.

The header, the first rows and the last rows known are parsed together with the new ones. The result is used
only if it gives the known rows exactly as the whole file did, and the new ones follow evenly, with no fault.
"""

import hashlib
import io
import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.reading.channels import Channel, ParsedFile

FIRST_LINES = 12  # of the rows, which show where the header ends and whether stamps are starts
KNOWN_ROWS = 24  # of each channel
MIN_LINES = 200  # a shorter file is parsed whole, as it shows too little to be sure of its spelling


class Tail(NamedTuple):
    """Where the last rows known begin, and how they were read."""

    head_lines: int
    line: int
    offset: int  # of that line
    rows_hash: str


def find_tail(data: bytes, lines: int, parsed: ParsedFile) -> Tail | None:
    """None for a file that must be parsed whole. `parsed` has at least the last rows of `data`."""
    if not parsed.first_line or parsed.warnings or lines < MIN_LINES or b"\0" in data[:4096]:
        return None
    reached = parsed.last_stamp - DAY_SECONDS
    active = [each.columns["line"] for each in parsed.channels if each.columns["end"][-1] >= reached]
    line = int(min((own[-KNOWN_ROWS:].min() for own in active), default=0))
    head_lines = parsed.first_line - 1 + FIRST_LINES
    if line <= max(head_lines, lines // 2):
        return None
    offset = len(data) - data.endswith(b"\n")
    for _ in range(lines - line + 1):
        offset = data.rfind(b"\n", 0, offset)
    return Tail(head_lines, line, offset + 1, _rows_hash(parsed, line, lines))


def read_tail(
    data: bytes, tail: Tail, known_lines: int, parse: Callable[[bytes], ParsedFile]
) -> ParsedFile | None:
    """The rows from `tail.line` on, or None if parsing the whole of `data` might give others."""
    head = b"".join(itertools.islice(io.BytesIO(data), tail.head_lines))
    try:
        parsed = parse(head + data[tail.offset :])
    except InputError:
        return None
    shift = tail.line - tail.head_lines - 1
    if parsed.warnings or any(cell.line + shift > known_lines for cell in parsed.bad_cells):
        return None
    channels = [each.where(each.columns["line"] > tail.head_lines) for each in parsed.channels]
    channels = [
        replace(c, columns=c.columns | {"line": c.columns["line"] + shift}) for c in channels if len(c)
    ]
    parsed = replace(parsed, channels=channels, bad_cells=[])
    if _rows_hash(parsed, tail.line, known_lines) != tail.rows_hash:
        return None
    return parsed if all(_goes_on_evenly(channel, known_lines) for channel in channels) else None


def _goes_on_evenly(channel: Channel, known_lines: int) -> bool:
    """Whether new rows follow enough known ones, in order, with one length and no gap of days."""
    columns = channel.columns
    known = int(np.count_nonzero(columns["line"] <= known_lines))
    if known == len(channel):
        return True
    if known < KNOWN_ROWS // 2:
        return False
    lengths, distances = columns["end"] - columns["start"], np.diff(columns["start"])
    if "issued" in columns:  # runs overlap, and their steps come from all their lead times
        return not lengths.any()
    return bool((lengths == lengths[0]).all() and distances.min() > 0 and distances.max() <= 2 * DAY_SECONDS)


def _rows_hash(parsed: ParsedFile, first: int, last: int) -> str:
    hashed = hashlib.sha256(f"{parsed.first_line} {parsed.choices}".encode())
    for channel in _in_order(parsed.channels):
        lines = channel.columns["line"]
        if rows := channel.where((lines >= first) & (lines <= last)):
            hashed.update(repr((rows.name, rows.quantity, rows.counter, rows.register)).encode())
            for name in sorted(rows.columns):
                hashed.update(rows.columns[name].astype(float).data)
    return hashed.hexdigest()[:32]


def _in_order(channels: Iterable[Channel]) -> list[Channel]:
    return sorted(channels, key=lambda channel: (channel.name, channel.quantity, channel.register))
