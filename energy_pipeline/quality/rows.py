"""One quantity's rows at their source's resolution: overlaps resolved, absent rows filled."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from energy_pipeline.durations import DAY_US

# Times are microseconds since 1970, as the warehouse keeps them.
NEVER = np.iinfo(np.int64).max
ALWAYS = np.iinfo(np.int64).min

ABSENT_IS_ZERO_FOR = DAY_US


@dataclass(frozen=True)
class Rows:
    """Parallel arrays. A row whose end equals its start is an instant."""

    start: np.ndarray
    end: np.ndarray
    value: np.ndarray
    known: np.ndarray  # when the row became known
    spread: np.ndarray  # a counter's rise was spread over a gap
    estimated: np.ndarray
    absent_is_zero: np.ndarray

    @classmethod
    def of(cls, start: np.ndarray, end: np.ndarray, value: np.ndarray, known: np.ndarray) -> Self:
        """Plain measurements."""
        no = np.zeros(len(start), bool)
        return cls(start, end, value, known, no, no, no)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def merged(self, other: Self) -> Self:
        """The rows of both, in order of time."""
        both = (np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self))
        rows = type(self)(*both)
        return rows[np.argsort(rows.start, kind="stable")]

    @cached_property
    def clock(self) -> np.ndarray:
        """When each row and all before it were known."""
        return np.maximum.accumulate(self.known)


@dataclass(frozen=True)
class Resolved:
    rows: Rows  # in order of time, and none overlaps another
    conflicts: int  # rows that were overridden by a different value


def expand(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index repeated `counts` times, and beside it 0, 1, 2 and so on."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def resolve(rows: Rows) -> Resolved:
    """Removes overlaps. Of overlapping rows the later in `rows` wins, and an interval beats an instant."""
    if np.all(rows.start[1:] >= rows.end[:-1]) and np.all(rows.start[1:] > rows.start[:-1]):
        return Resolved(rows, 0)
    instant = rows.start == rows.end
    intervals = _overlay(rows[~instant])
    points = _overlay(replace(rows[instant], end=rows.end[instant] + 1))
    instants = replace(points.rows, end=points.rows.start)
    preceding = np.searchsorted(intervals.rows.start, instants.start, side="right")
    free = instants.start >= np.append(ALWAYS, intervals.rows.end)[preceding]
    return Resolved(intervals.rows.merged(instants[free]), intervals.conflicts + points.conflicts)


def _overlay(rows: Rows) -> Resolved:
    """Cut time at every row's edges, and give each piece to the last row that covers it."""
    edges = np.unique(np.concatenate([rows.start, rows.end]))
    first = np.searchsorted(edges, rows.start)
    row, offset = expand(np.searchsorted(edges, rows.end) - first)
    piece = first[row] + offset
    winner = np.full(len(edges), -1)
    np.maximum.at(winner, piece, row)
    differs = ~np.isclose(rows.value[row], rows.value[winner[piece]], rtol=1e-9, atol=1e-12)
    changes = np.flatnonzero(np.diff(winner, prepend=-1))
    opens, closes = changes[:-1], changes[1:]
    held = winner[opens] >= 0
    kept = replace(rows[winner[opens[held]]], start=edges[opens[held]], end=edges[closes[held]])
    return Resolved(kept, len(np.unique(row[differs])))


def usual_spacing(times: np.ndarray) -> np.ndarray:
    """For each time, the median of the three spacings before it; 0 for the first."""
    spacings = np.diff(times)
    if not len(spacings):
        return np.zeros(len(times), np.int64)
    padded = np.concatenate([spacings[:1], spacings[:1], spacings])
    return np.append(0, np.sort([padded[:-2], padded[1:-1], padded[2:]], axis=0)[1])


def fill_absent(rows: Rows, opening: int, now: int) -> Rows:
    """Zeros for the rows that a source with `absent_rows: zero` left out, from `opening` until `now`.

    The zeros keep the source's own spacing, because a row is known to be absent only once it would have
    ended.
    """
    if not rows.absent_is_zero.any():
        return rows
    length = rows.end - rows.start
    spacing = np.where(length > 0, length, usual_spacing(rows.start))
    # An instant counts as absent half a spacing after it was due, so a logger's jitter adds no zeros.
    first = np.where(length > 0, rows.end, rows.end + spacing * 3 // 2)
    until = np.minimum(np.append(rows.start[1:], now), rows.end + ABSENT_IS_ZERO_FOR)
    counts = np.maximum(-((first - until) // np.maximum(spacing, 1)), 0)
    row, offset = expand(counts * (rows.absent_is_zero & (spacing > 0)))
    start = first[row] + offset * spacing[row]
    due = start + length[row]
    zeros = Rows.of(
        start, np.minimum(due, until[row]), np.zeros(len(row)), due + (rows.known - rows.end)[row]
    )
    if rows.absent_is_zero[0] and length[0] and opening < rows.start[0]:
        zeros = zeros.merged(Rows.of(np.array([opening]), rows.start[:1], np.zeros(1), rows.known[:1]))
    return rows.merged(zeros)
