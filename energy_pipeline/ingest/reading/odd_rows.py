"""Rows that are not what their neighbours are: totals, blanks of a coarser column, and the skipped hour."""

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.ingest.parsing.steps import USUAL_STEPS
from energy_pipeline.ingest.parsing.zones import to_utc

LEAST_PARTS = 3  # with energy, of a total
TOTAL_TOLERANCE = 0.005
LONG_PAUSE = 1.5 * HOUR_SECONDS  # an hour is no pause, as old history is often kept by the hour
LAST_MOMENTS = HOUR_SECONDS / 4


def total_rows(clock: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The rows that repeat a time or lie between two, and hold the sum of a day or of the rows around."""
    distances = np.abs(np.diff(clock))
    step = np.nanmedian(distances[:2000]) if np.isfinite(distances[:2000]).any() else 0
    if not step or (distances == step).all():
        return np.empty(0, int)
    sizes = np.abs(np.nan_to_num(amounts))
    if not len(large := np.flatnonzero((sizes > 2 * sizes.mean()) & ~np.isnan(clock))):
        return large
    order = np.lexsort((sizes, clock))[: np.count_nonzero(~np.isnan(clock))]
    times = clock[order]
    hours = times % DAY_SECONDS / HOUR_SECONDS
    may_change = (hours >= 1) & (hours <= 4)  # the clock, which also repeats times
    is_suspect = np.r_[False, times[1:] == times[:-1]] & ~may_change
    is_suspect |= (times - np.median(times % step)) % step != 0
    is_suspect[[0, -1]] |= sizes[order[[0, -1]]] > 4 * sizes.mean()
    if not np.isin(order[is_suspect], large).any():
        return np.empty(0, int)
    others, at, own = (
        np.nan_to_num(amounts[order]) * ~is_suspect,
        times[is_suspect],
        amounts[order][is_suspect],
    )
    sums, counts = np.r_[0, np.cumsum(others)], np.r_[0, np.cumsum(others != 0)]
    day, before, after = at // DAY_SECONDS * DAY_SECONDS, np.r_[-np.inf, at[:-1]], np.r_[at[1:], np.inf]
    spans = [
        (day, day + DAY_SECONDS),
        (day - DAY_SECONDS, day),
        (before, at),
        (at, after),
        (at - np.inf, at + np.inf),
    ]
    is_total = np.zeros(len(at), bool)
    for opens, closes in spans:
        for side in ("left", "right"):
            first, end = np.searchsorted(times, opens, side), np.searchsorted(times, closes, side)
            is_sum = np.isclose(sums[end] - sums[first], own, rtol=TOTAL_TOLERANCE)
            is_total |= is_sum & (counts[end] - counts[first] >= LEAST_PARTS)
    return order[is_suspect][is_total]


def is_coarser(clock: np.ndarray, values: np.ndarray) -> bool:
    """Whether a column is filled at a longer step than the table's rows, as hours beside quarters are."""
    is_filled = ~np.isnan(values)
    if not 2 < (count := np.count_nonzero(is_filled)) <= 0.55 * len(values):
        return False
    own, rows = np.abs(np.diff(clock[is_filled])), np.abs(np.diff(clock))
    step = np.median(own)
    return (
        step in USUAL_STEPS
        and (own == step).sum() >= 0.9 * (count - 1)
        and bool(np.isfinite(rows).any())
        and step >= 2 * np.nanmedian(rows) > 0
    )


def with_standstills(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For a counter written on change: repeats its reading shortly before the end of each long pause."""
    paused = np.flatnonzero(np.diff(columns["start"]) > LONG_PAUSE)
    added = {name: column[paused + 1] for name, column in columns.items()}
    added |= {
        "value": columns["value"][paused],
        **{edge: added[edge] - LAST_MOMENTS for edge in ("start", "end")},
    }
    return {name: np.insert(column, paused + 1, added[name]) for name, column in columns.items()}


def with_skipped_hour(
    clock: np.ndarray, times: dict[str, np.ndarray], amounts: np.ndarray, zone: str, *, ends: bool
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Moves the energy of times that spring skips to the hour after. Also returns those rows."""
    lengths = times["end"] - times["start"]
    lost = np.isnan(times["start"]) & ~np.isnan(clock) & (np.nan_to_num(amounts) != 0)
    if not (lost.any() and np.isfinite(lengths).any()):
        return times, amounts, np.empty(0, int)
    step = np.nanmedian(lengths)
    near = np.flatnonzero(np.isin(clock // DAY_SECONDS, clock[lost] // DAY_SECONDS))
    opens = clock[near] - step * ends
    skipped = np.isnan(to_utc(opens, zone))
    rows, starts, amounts = near[skipped], times["start"].copy(), amounts.copy()
    starts[near] = to_utc(opens + HOUR_SECONDS * skipped, zone)
    for row in rows:
        if len(twins := near[~skipped & (starts[near] == starts[row])]):
            amounts[twins[0]], starts[row] = np.nansum(amounts[[twins[0], row]]), np.nan
    lengths[near] = step
    return {"start": starts, "end": starts + lengths}, amounts, rows
