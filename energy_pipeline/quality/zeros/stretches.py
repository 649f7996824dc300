"""Judging one series' stretches of zeros against what it did in the four weeks before each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from energy_pipeline.quality.masks.turbine import RUNNING, STORM

REFERENCE_DAYS = 28
FEWEST_DAYS = 4  # of readings, to tell what is usual
USUALLY = 0.75  # a step is due if the meter ran at that time on this share of like days
WINDLESS_HOURS = 5 * 24  # longer than a calm, for a turbine whose wind is not known

# Hours in which the meter was due to run:
SUSPECT_HOURS = 12  # more than a working day, so that a day off is not suspect
STEADY_SUSPECT_HOURS = 6  # for a meter that never reads zero
STANDSTILL_HOURS = 3  # a plant's shorter stops are only masked


@dataclass(frozen=True)
class Stretch:
    """Zeros with no other reading between them. The arrays have an item for each of its steps."""

    steps: slice
    is_long: bool  # so that it tells nothing of what is usual
    is_suspect: bool
    unexplained: np.ndarray
    expected_kw: np.ndarray


def unusual_stretches(rows: pd.DataFrame, kind: str, step_hours: float, first: int) -> Iterator[Stretch]:
    """The stretches from row `first` on in which the series was due to run.

    `rows` has every step of one series, with the columns of `stage.READINGS` and the local `hour`, `weekday`
    and `day_off`. Its `abnormal` marks the long stretches before `first`.
    """
    columns = {name: rows[name].to_numpy() for name in rows}
    abnormal, window = columns["abnormal"].copy(), round(REFERENCE_DAYS * 24 / step_hours)
    for steps in _stretches(columns["kw"], columns["idle"]):
        if steps.start < first or (steps.stop - steps.start) * step_hours < STANDSTILL_HOURS:
            continue
        if kind != "wind" and _is_weekly(columns, abnormal, steps, step_hours):
            continue
        before = np.flatnonzero(~abnormal[: steps.start])[-window:]
        before = before[~np.isnan(columns["kw"][before])]
        if len(before) * step_hours < FEWEST_DAYS * 24:
            continue
        reference = {name: column[before] for name, column in columns.items()}
        own = {name: column[steps] for name, column in columns.items()}
        due, expected_kw, needed = _expectation(reference, own, kind, step_hours)
        stopped, unexplained = own["stopped"] & own["idle"], own["idle"] & ~own["explained"]
        due = (due | stopped) & own["idle"]
        # Only the first four weeks count, so that no later reading reopens an older stretch.
        is_long = due[:window].sum() * step_hours >= needed
        if is_long or stopped[:window].sum() * step_hours >= STANDSTILL_HOURS:
            abnormal[steps] = is_long
            left = (due & unexplained).sum() * step_hours
            is_suspect = is_long and left >= min(needed, SUSPECT_HOURS)
            yield Stretch(steps, is_long, is_suspect, unexplained & (left >= STANDSTILL_HOURS), expected_kw)


Columns = dict[str, np.ndarray]


def _stretches(kw: np.ndarray, idle: np.ndarray) -> Iterator[slice]:
    """A gap in the readings does not end a stretch."""
    measured = np.flatnonzero(~np.isnan(kw))
    edges = np.flatnonzero(np.diff(idle[measured], prepend=False, append=False))
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        yield slice(measured[first], measured[end - 1] + 1)


def _is_weekly(columns: Columns, abnormal: np.ndarray, steps: slice, step_hours: float) -> bool:
    """A quick test that spares most nights and weekends a closer look: they are as in the weeks before."""
    weeks = np.arange(1, REFERENCE_DAYS // 7 + 1) * round(7 * 24 / step_hours)
    earlier = np.arange(steps.start, steps.stop)[:, None] - weeks
    counts = (earlier >= 0) & (earlier < steps.start)
    earlier = earlier.clip(min=0)
    is_habit = 2 * (counts & columns["idle"][earlier] & ~abnormal[earlier]).sum(axis=1) > counts.sum(axis=1)
    return (~is_habit).sum() * step_hours < STEADY_SUSPECT_HOURS and not columns["stopped"][steps].any()


def _expectation(
    reference: Columns, own: Columns, kind: str, step_hours: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """By step, whether the series was due to run and its usual kW; and how many due hours are suspect."""
    if kind == "wind":
        return _by_wind(reference, own, step_hours)
    running, hour = ~reference["idle"], reference["hour"]
    like, own_like = (rows["hour"] + 24 * rows["day_off"] * (kind != "solar") for rows in (reference, own))

    def usual(values: np.ndarray) -> np.ndarray:
        on_like_days = _means(like, values, 48)[own_like]
        return np.where(np.isnan(on_like_days), _means(hour, values, 24)[own["hour"]], on_like_days)

    on_weekday = _means(hour + 24 * reference["weekday"], running, 168)[own["hour"] + 24 * own["weekday"]]
    due, kw = (usual(running) >= USUALLY) & ~(on_weekday < 0.5), np.nan_to_num(usual(reference["kw"]))
    if kind == "solar":
        due &= kw >= RUNNING * np.nanmax(_means(hour, reference["kw"], 24))
    return due, kw, STEADY_SUSPECT_HOURS if running.all() else SUSPECT_HOURS


def _by_wind(reference: Columns, own: Columns, step_hours: float) -> tuple[np.ndarray, np.ndarray, float]:
    """By the turbine's own wind speed, or else by the weather's."""
    for speed in ("wind_speed", "weather_speed"):
        known = ~np.isnan(reference[speed])
        if known.sum() * step_hours >= FEWEST_DAYS * 24 and np.isnan(own[speed]).mean() < 0.5:
            bins = np.round(reference[speed][known]).astype(int)
            seen = np.unique(bins)
            share, kw = (
                np.nan_to_num(np.interp(own[speed], seen, _means(bins, values[known], 0)[seen]))
                for values in (~reference["idle"], reference["kw"])
            )
            due = (share >= USUALLY) & (kw >= RUNNING * reference["kw"].max()) & (own[speed] < STORM)
            return due, np.where(own[speed] < STORM, np.maximum(kw, 0), 0), SUSPECT_HOURS
    steps = len(own["kw"])
    return (
        np.full(steps, reference["idle"].mean() < 0.5),
        np.full(steps, reference["kw"].mean()),
        WINDLESS_HOURS,
    )


def _means(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """By group number; NaN for a group without values."""
    counts = np.bincount(groups, minlength=size)
    return np.bincount(groups, values, minlength=size) / np.where(counts, counts, np.nan)
