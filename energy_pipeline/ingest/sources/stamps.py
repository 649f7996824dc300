"""Judges the stamps of one content of a readings file, against the clock and against the file's order."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from energy_pipeline.ingest.deliveries.sequence import out_of_sequence
from energy_pipeline.ingest.deliveries.stretches import TIMELY, TIMELY_WITHIN, TRUSTED, Stretch, stretches_of
from energy_pipeline.ingest.deliveries.tables import FUTURE, OUT_OF_SEQUENCE
from energy_pipeline.ingest.reading.channels import NOTES, Channel

VERDICTS = (None, OUT_OF_SEQUENCE, FUTURE)
CLOCK_SKEW_SECONDS = 15 * 60  # by which a logger's clock may be ahead of this machine's
ESTIMATED = NOTES.index("estimated")
EarlyRow = tuple[int, float, float]  # the line, start and value of a row that arrived before its time


class Clock(NamedTuple):
    """When each part of a content arrived, in epoch seconds, and the last line of each part."""

    arrivals: np.ndarray
    last_lines: np.ndarray

    def pieces(self, lines: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.last_lines[:-1], lines).astype(np.int32)


class Judged(NamedTuple):
    channels: list[Channel]  # with the column `verdict`, an index into VERDICTS
    stretches: dict[str, list[Stretch]]
    early: list[EarlyRow]
    open_line: int | None  # the first with an interval that had not ended


def judge(
    channels: Sequence[Channel],
    clock: Clock,
    early: Sequence[EarlyRow],
    zone: str,
    *,
    trusted: bool,
    is_in_order: bool,
) -> Judged:
    """`early` are the rows of the content before that lay in the future.

    A file `is_in_order` of time as a rule. A live source's lines are in order of arrival.
    """
    now, result = clock.arrivals[-1], Judged([], defaultdict(list), [], None)
    still_early, open_lines = _still_early(channels, early, now), []
    for channel in channels:
        columns = dict(channel.columns)
        lines, starts, ends = columns["line"], columns["start"], columns["end"]
        verdict = np.zeros(len(channel), np.int8)
        if is_in_order and not trusted:
            verdict[out_of_sequence(starts, zone)] = VERDICTS.index(OUT_OF_SEQUENCE)
        arrived = clock.arrivals[clock.pieces(lines)] if len(clock.arrivals) > 1 else now
        if still_early or ends.max() > clock.arrivals[0]:
            future = (starts > arrived + CLOCK_SKEW_SECONDS) | _among(channel, still_early)
            verdict[future] = VERDICTS.index(FUTURE)
            result.early.extend(_rows(channel.where(future)))
            # What a file says of an interval that has not ended is no measurement yet.
            if (running := (ends > np.maximum(now, starts)) & ~future).any():
                columns["note"] = np.where(running, ESTIMATED, columns["note"])
                open_lines.append(int(lines[running].min()))
        if verdict.any():
            starts, ends, arrived = (
                np.broadcast_to(each, len(verdict))[verdict == 0] for each in (starts, ends, arrived)
            )
        timely = starts[arrived - ends <= TIMELY_WITHIN]
        for stretch in stretches_of(starts, ends):
            is_timely = ((timely >= stretch.first_start) & (timely <= stretch.last_start)).any()
            result.stretches[channel.name].append(
                stretch._replace(trust=TRUSTED if trusted else TIMELY * int(is_timely))
            )
        result.channels.append(replace(channel, columns=columns | {"verdict": verdict}))
    return result._replace(open_line=min(open_lines, default=None))


def _rows(channel: Channel) -> list[EarlyRow]:
    return list(zip(*(channel.columns[name].tolist() for name in ("line", "start", "value")), strict=True))


def _among(channel: Channel, rows: set[EarlyRow]) -> np.ndarray:
    found = np.isin(channel.columns["start"], [start for _, start, _ in rows])
    found[found] = [row in rows for row in _rows(channel.where(found))]
    return found


def _still_early(channels: Sequence[Channel], early: Sequence[EarlyRow], now: float) -> set[EarlyRow]:
    """The rows stay astray, unless the file has since written some of them anew, once their time had come."""
    rows = set(early)
    if due := {row for row in rows if row[1] <= now}:
        held = {row for channel in channels for row in _rows(channel.where(_among(channel, due)))}
        if held != due:
            return set()
    return rows
