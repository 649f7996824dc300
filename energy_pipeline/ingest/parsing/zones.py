"""Converts local times to UTC, handling the hour that repeats in autumn and the one skipped in spring."""

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS


def to_utc(clock: np.ndarray, zone: str, *, ends: bool = False) -> np.ndarray:
    """Converts one series' local times, in file order, to epoch seconds. A skipped time becomes NaN.

    A repeated time counts as summer time until the times go backwards, so both hours are kept whether they
    are consecutive or interleaved. With `ends`, an interval's end may use the offset that applied during the
    interval, such as 02:00 in spring.
    """
    if zone == "UTC" or not len(clock):
        return clock.copy()
    if (clock[1:] < clock[:-1]).sum() > (clock[1:] > clock[:-1]).sum():
        return _oldest_first(clock[::-1], zone, ends)[::-1]
    return _oldest_first(clock, zone, ends)


def midnights(days: np.ndarray, zone: str) -> np.ndarray:
    """The epoch seconds at which local days start, also where the clocks skip midnight."""
    return np.fmin(_localize(days, zone, summer=True), _localize(days - 1, zone, summer=False) + 1)


def _oldest_first(clock: np.ndarray, zone: str, ends: bool) -> np.ndarray:
    utc, near_change = _away_from_changes(clock, zone)
    rows = np.flatnonzero(near_change)
    near = clock[rows]
    early, late = _localize(near, zone, summer=True), _localize(near, zone, summer=False)
    early, late = np.minimum(early, late), np.maximum(early, late)  # Ireland's summer is its standard time
    repeated = early < late
    utc[rows] = early
    if ends:
        running = np.minimum(*(_localize(near - 1, zone, summer=summer) for summer in (True, False))) + 1
        goes_back = np.r_[(near[1:] <= near[:-1]) & (near[1:] >= near[:-1] - 3600), False]
        on_old_clock = np.isnan(early) | (goes_back & ~repeated & (running < early))
        utc[rows[on_old_clock]] = running[on_old_clock]
        repeated |= on_old_clock & ~np.isnan(early)
    opening = int(np.append(repeated, False).argmin()) if len(rows) and rows[0] == 0 else 0
    if (
        0 < opening < len(rows)
        and (np.diff(near[: opening + 1]) > 0).all()
        and near[opening] - near[0] <= 3600
    ):
        utc[:opening], repeated[:opening] = late[:opening], False  # the file starts within the second of them
    reached = -np.inf
    for i in np.flatnonzero(repeated):
        if not (i and repeated[i - 1] and abs(near[i] - reached) < DAY_SECONDS):
            reached = -np.inf
        if near[i] <= reached:
            utc[rows[i]] = late[i]
        reached = max(reached, near[i])
    return utc


def _away_from_changes(clock: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """UTC from one offset a day, and a mask of the rows near a clock change, where that may be wrong."""
    day = clock.astype(np.intp)
    day //= DAY_SECONDS  # in place and on whole numbers, which is several times faster
    first = int(day.min()) - 1
    day -= first
    noons = (first + np.arange(day.max() + 2) + 0.5) * DAY_SECONDS
    offsets = noons - _localize(noons, zone, summer=True)
    changing = np.r_[True, (offsets[:-2] != offsets[1:-1]) | (offsets[1:-1] != offsets[2:]), True]
    utc = offsets[day]
    return np.subtract(clock, utc, out=utc), changing[day]


def _localize(clock: np.ndarray, zone: str, *, summer: bool) -> np.ndarray:
    local = pd.DatetimeIndex(clock.astype(np.int64).view("datetime64[s]"))
    placed = local.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT")
    return np.where(placed.isna(), np.nan, placed.as_unit("s").asi8)
