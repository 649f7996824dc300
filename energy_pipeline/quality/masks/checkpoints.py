"""Checkpoints, from which masking a series gives the same rows as it does from the series' first reading.

A month has one if, on each side of its start, there is a reading at which no rule is in the middle of a run
of readings. So a meter that has been stuck for a year is masked from before that year.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from energy_pipeline.durations import DAY_US
from energy_pipeline.quality.baselines import RECENT_DAYS, Runs
from energy_pipeline.quality.masks.gridded import GriddedSeries
from energy_pipeline.quality.masks.memory import Memory
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import Rows
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.pending import FROM_THE_START

# Outside a run, no rule, repair or interpolation looks further than a day and three rows either way.
REACH, REACH_ROWS = DAY_US, 3
WARM_UP_DAYS = RECENT_DAYS + 4  # with readings; the first ones may be incomplete


@dataclass(frozen=True)
class Checkpoint:
    """Times are in microseconds. The default is a series' beginning."""

    month: date = date.min
    opens_at: int = FROM_THE_START  # the month's start: the rows before it stay as they are stored
    loads_from: int = FROM_THE_START
    holds_from: int = FROM_THE_START  # a change to any earlier reading voids it
    memories: dict[str, Any] = field(default_factory=dict)  # by quantity: a time, and what was kept at it

    def memory(self, quantity: str) -> Memory:
        return Memory(*self.memories.get(quantity, ()))


@dataclass(frozen=True)
class MaskedChannel:
    rows: Rows
    memory: Memory
    breaks: np.ndarray  # the rows at which masking could resume
    begins_at: int  # its first step, which may be one that the operator has added

    @classmethod
    def of(
        cls, rows: Rows, linked: np.ndarray, memory: Memory, gridded: Sequence[GriddedSeries]
    ) -> "MaskedChannel":
        """`linked` is by row, as in a Mask. `gridded` has the channel on the site's steps, and its parts."""
        steps = gridded[0].steps
        step = steps.holding(rows.start)
        free = ~linked & (rows.known == rows.clock) & Runs.of_equal(step).opens
        for each in gridded:
            usable = ~each.linked & ~np.isnan(each.value) & (each.known == each.clock)
            first = each.number[0] if len(each) else 0
            free &= np.append(usable, False)[np.clip(step - first, -1, len(each))]
        return cls(rows, memory, np.flatnonzero(free), int(steps.start(gridded[0].number[0])))


def checkpoints_of(
    channels: Mapping[str, MaskedChannel], months: Iterable[tuple[date, int]], steps: Steps
) -> Iterator[Checkpoint]:
    """For those of the months, each with its start, that can have one."""
    for month, opens_at in months:
        loads, holds, memories = [], [], {}
        for quantity, channel in channels.items():
            if channel.begins_at > opens_at + REACH:
                continue
            if not (around := _breaks_around(channel, opens_at)):
                break
            rows = channel.rows
            resumes_at = int(steps.start(steps.holding(rows.start[around[0]])))
            memories[quantity] = resumes_at, channel.memory.kept_at(resumes_at)
            loads.append(min(_warm_up(rows, around[0]), channel.memory.needed_for(resumes_at)))
            holds.append(int(rows.end[around[1] + REACH_ROWS]) + REACH)
        else:
            if memories:
                yield Checkpoint(month, opens_at, min(loads), max(holds), memories)


def latest_checkpoints(db: Connection, changed_at: Mapping[str, int]) -> dict[str, Checkpoint]:
    """For each series, the last checkpoint that its change leaves in force."""
    db.register("changed", pa.table({"series": list(changed_at), "changed_at": list(changed_at.values())}))
    rows = db.execute("""
        select series, month, opens_at, loads_from, holds_from, memories
        from log_checkpoints join changed using (series) where holds_from <= changed_at
        qualify month = max(month) over (partition by series)
    """).fetchall()
    found = {name: Checkpoint(m, a, b, c, json.loads(kept)) for name, m, a, b, c, kept in rows}
    return dict.fromkeys(changed_at, Checkpoint()) | found


def store_checkpoints(db: Connection, made: Mapping[str, Sequence[Checkpoint]]) -> None:
    rows = [
        vars(each) | {"series": name, "memories": json.dumps(each.memories)}
        for name, own in made.items()
        for each in own
    ]
    insert(db, "log_checkpoints", pa.Table.from_pylist(rows))


def _breaks_around(channel: MaskedChannel, time: int) -> tuple[int, int] | None:
    rows, breaks = channel.rows, channel.breaks
    before = np.searchsorted(breaks, np.searchsorted(rows.end, time - REACH) - REACH_ROWS) - 1
    after = np.searchsorted(breaks, np.searchsorted(rows.start, time + REACH))
    if before < 0 or after == len(breaks) or breaks[after] + REACH_ROWS >= len(rows):
        return None
    return int(breaks[before]), int(breaks[after])


def _warm_up(rows: Rows, resumed: int) -> int:
    """The start of the days that the baselines at a row rest on."""
    day = int(rows.start[resumed]) // DAY_US
    for _ in range(WARM_UP_DAYS):
        if not (count := rows.start.searchsorted(day * DAY_US)):
            return FROM_THE_START
        day = int(rows.start[count - 1]) // DAY_US
    return day * DAY_US
