"""What the prior knows of a row: simple forecasts, how well each has done lately, and the recent spread.

A change here needs the network trained again: `python -m pretraining`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, first_known, known_mean, ratio, take
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import SUNDAY
from energy_pipeline.forecasting.features.past import PastReadings
from energy_pipeline.forecasting.prior.expectation import (
    USUAL_DAYS,
    WeatherView,
    load_expectation,
    plant_expectation,
)
from energy_pipeline.forecasting.prior.similar_days import DAYS, SimilarDays

LEVELS = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])
MEDIAN = len(LEVELS) // 2
WEEK_HOURS, SATURDAY = 168, 5
PLANTS = ("solar", "wind")


@dataclass(frozen=True)
class PriorInputs:
    """Each has a row for each row of the index. All but the first two are in `unit`s, around the `centre`."""

    centre: Floats  # a plain forecast; NaN where nothing has been measured
    unit: Floats  # the usual size of that forecast's error
    forecasts: Floats  # other plain forecasts, of which the network takes a weighted mean
    corrections: Floats  # of which it adds a share
    shapes: Floats  # by row, sample and level: quantiles of recent readings, less their median
    setting: Floats  # what else it chooses those weights by


def prior_inputs(history: History, past: PastReadings, weather: WeatherView) -> PriorInputs:
    recent = Recent(history, replace(past, last=past.newest), weather)
    centre, unit = recent.centre, recent.unit

    def scaled(columns: list[Floats]) -> Floats:
        return np.nan_to_num(np.array(columns) / unit).T.astype(np.float32)

    samples = [recent.quantiles(recent.past.values, days, reach) for days, reach in ((7, 2), (DAYS, 1))]
    samples += [recent.quantiles(recent.error, 14, 1), recent.lately(recent.off_median, 48, LEVELS).T]
    medians = [sample[:, MEDIAN] for sample in samples]
    shapes = np.stack([sample - sample[:, MEDIAN, None] for sample in samples], axis=1)
    setting = [*scaled(recent.spreads()).T, *recent.skills(), *recent.calendar(), *recent.conditions()]
    return PriorInputs(
        centre,
        unit,
        scaled([forecast - centre for forecast in (*recent.forecasts(), *medians[:2])]),
        scaled([*recent.corrections(), *medians[2:]]),
        np.nan_to_num(shapes / unit[:, None, None]).astype(np.float32),
        np.nan_to_num(np.array(setting, np.float32)).T,
    )


class Recent:
    """A series' last weeks, as each row saw them. `usual`, `expected` and `error` are on the timeline."""

    def __init__(self, history: History, past: PastReadings, weather: WeatherView) -> None:
        self.history, self.past = history, past
        self.days = SimilarDays(past, follows_people=history.kind not in PLANTS)
        self.at_rest = self.days.routine[past.clock.day] >= SATURDAY
        self.short, usual, self.long = (self.days.means(past.table, days) for days in (1.5, USUAL_DAYS, 30))
        self.usual, self.level = usual.before(), past.mean(past.values, WEEK_HOURS)
        self.profile = first_known(usual.ahead(), self.level)
        half_hour = max(1, past.timeline.steps(0.5))
        self.smooth = known_mean([usual.ahead(side * half_hour) for side in (-2, -1, 0, 1, 2)])
        if history.kind in PLANTS:
            self.expectation = plant_expectation(history, past, weather)
        else:
            self.expectation = load_expectation(history, past, weather, self.days, (self.profile, self.usual))
        self.centre = np.where(past.last >= 0, first_known(self.expectation.ahead, self.profile), np.nan)
        self.expected = first_known(self.expectation.before, self.usual)
        self.error = past.values - self.expected
        self.miss, self.magnitude = np.abs(self.error), np.abs(past.values)
        # Spikes pull a mean about, and leave a median alone.
        week = np.stack([_days_before(past.table, back) for back in range(7)], -1)
        self.median = _quantiles(week.reshape(-1, 7), np.array([0.5])).reshape(past.table.shape)
        self.off_median = past.values - past.previous_day(self.median)
        # With each reading as a share of the 24 hours up to it, a shape carries over to another level.
        self.day_level = past.sums_of(self.magnitude).means(past.timeline.steps(24))
        shares = past.to_table(ratio(past.values, self.day_level).clip(-10, 10))
        self.shape = self.days.means(shares, USUAL_DAYS)

    @cached_property
    def size(self) -> Floats:
        return self.past.mean(self.magnitude, 24 * DAYS)

    @cached_property
    def usual_miss(self) -> Floats:
        """Before the second day there are no errors, and half the readings' size stands in."""
        found = first_known(self.past.mean(self.miss, 24 * 14), self.size / 2)
        return found + 0.005 * self.size + 0.001 * (self.history.capacity or 0) + 1e-9

    @cached_property
    def unit(self) -> Floats:
        own = self.past.read_mean(self.past.to_table(self.miss), 14)
        least = 0.05 * np.abs(self.centre) * (self.history.kind in PLANTS)
        return np.maximum((first_known(own, self.usual_miss) + self.usual_miss) / 2, least)

    def forecasts(self) -> list[Floats]:
        past, table, values = self.past, self.past.table, self.past.values
        weeks, week = past.same_weekday(table, 4), past.read_mean(table, 7)
        expected = past.to_table(np.where(np.isnan(values), np.nan, self.expected))
        gain = ratio(past.read_mean(table, 14) + self.unit, past.read_mean(expected, 14) + self.unit)
        return [
            self.centre,
            self.profile,
            self.smooth,
            self.long.ahead(),
            known_mean([self.long.ahead(steps) for steps in (-1, 1)]),
            past.read(table),
            *(past.read_mean(table, days) for days in (3, 7, 14, DAYS)),
            *(past.read_around(past.sums_of(table).means(days), 1) for days in (7, DAYS)),
            weeks[0],
            known_mean(weeks),
            past.lag(values),
            *(past.mean(values, hours) for hours in (3, 24)),
            self.level,
            *self.lately(values, 72, (0.1, 0.5)),
            self.centre * gain.clip(0, 3),
            week * ratio(past.mean(self.magnitude, 24), past.mean(self.magnitude, WEEK_HOURS)),
            past.read_mean(table, 3) * ratio(past.mean(self.magnitude, 24), past.mean(self.magnitude, 72)),
            *self._carried_on(),
            0 * self.centre,
        ]

    def corrections(self) -> list[Floats]:
        past, error = self.past, self.error
        size = np.abs(self.expected)
        shares = [
            past.mean(error, hours) / (past.mean(size, hours) + 0.3 * self.usual_miss)
            for hours in (2, 24, 72)
        ]
        by_time = past.to_table(error)
        return [
            self.centre - self.profile,
            *(past.lag(error, steps) for steps in (0, 1, 2, 3)),
            *(past.lag(self.off_median, steps) for steps in (1, 2)),
            *self.lately(self.off_median, 5, (0.0, 0.5)),
            *self.lately(self.off_median, 14, (0.5,)),
            past.lag(past.values) - past.lag(past.values, 1),
            *(past.mean(error, hours) for hours in (1, 3, 6, 12, 24, 72, WEEK_HOURS)),
            *self.lately(error, 8, (0.5,)),
            *self.lately(error, 30, (0.25, 0.5, 0.75)),
            *(np.abs(self.centre) * share.clip(-1, 2) for share in shares),
            past.read(by_time),
            past.read_mean(by_time, 3),
            past.read_around(by_time, 2),
            known_mean(past.same_weekday(by_time, 4)),
            known_mean(
                past.same_weekday(past.to_table(past.sums_of(error).means(past.timeline.steps(4))), 4)
            ),
        ]

    def spreads(self) -> list[Floats]:
        """In the series' own unit."""
        past, values = self.past, self.past.values
        steps = np.abs(np.diff(values, prepend=np.nan))
        at_rest, hour = self.at_rest, past.clock.slot / past.timeline.steps(1)
        parts = [at_rest, ~at_rest, *((hour >= a) & (hour < b) for a, b in ((0, 5), (9, 15), (19, 22)))]
        return [
            self.usual_miss,
            self.days.means(past.to_table(self.miss), 14).ahead(),
            *(past.mean(self.miss, hours) for hours in (3, 24, 72)),
            *(past.mean(steps, hours) for hours in (2, 72)),
            *(value - self.level for value in self.lately(values, 72, (0.9, 0.99))),
            *(past.mean(np.where(part, values, np.nan), 24 * 14) - self.level for part in parts),
            np.sqrt(past.mean(self.error**2, 24 * 14)),
        ]

    def skills(self) -> list[Floats]:
        """The errors of plain forecasts over that of the centre, and how long errors last."""
        past, table, values, error = self.past, self.past.table, self.past.values, self.error
        day, week = past.timeline.steps(24), past.previous_day(past.sums_of(table).means(7))
        month = past.previous_day(past.sums_of(table).means(DAYS))
        hour = past.timeline.steps(1)
        rivals = [
            self.usual,
            self.short.before(),
            self.long.before(),
            known_mean([self.long.before(steps) for steps in (-1, 1)]),
            past.previous_day(self.median),
            self.shape.before() * _before(self.day_level, day // 2),
            week,
            month,
            _before(values, day),
            _before(values, 7 * day),
            _before(past.sums_of(values).means(day), day // 2),
            _before(past.sums_of(values).means(7 * day), day),
            (_before(month, hour) + month + _before(month, day - hour)) / 3,
        ]
        lead = [past.mean(np.abs(values - rival) - self.miss, 24 * 21) / self.usual_miss for rival in rivals]
        at_rest = np.where(self.at_rest, np.abs(values - week) - self.miss, np.nan)
        lead.append(past.mean(at_rest, 24 * DAYS) / self.usual_miss)
        changes = [np.abs(error - _before(error, steps)) for steps in (1, 3 * hour, 12 * hour, day)]
        return [
            *(3 * np.log1p(each.clip(-0.9, 20)) for each in lead),
            *(2 * np.log(past.mean(change, 24 * 14) / self.usual_miss + 0.05) for change in changes),
        ]

    def calendar(self) -> list[np.ndarray]:
        past, clock = self.past, self.past.clock
        hours = (past.target - past.last) / past.timeline.steps(1)
        angle, weekday = past.slot * (2 * np.pi / past.timeline.steps(24)), past.timeline.weekday[past.target]
        people, known = self.history.kind not in PLANTS, np.isfinite(past.table).astype(float)
        days = past.read_mean(known, DAYS) * np.minimum(past.day + 1, DAYS)
        return [
            np.log(hours) - 2,
            *(np.exp(-hours / constant) for constant in (0.5, 2, 8)),
            *(wave(turns * angle) for wave in (np.sin, np.cos) for turns in (1, 2)),
            *(self.days.routine[clock.day[past.target]] == each for each in (SATURDAY, SUNDAY)),
            *(people * (weekday == each) for each in (0, 4)),
            people * past.timeline.holiday[past.target],
            self.at_rest[past.last.clip(0)],
            self.days.routine[past.day.clip(0)] >= SATURDAY,
            clock.day[past.target] == clock.day[past.last],
            np.log1p(days) - 2,
            days == 0,
            np.isnan(past.same_weekday(past.table, 1)[0]),
            np.log(self.days.support() + 0.1),
        ]

    def conditions(self) -> list[np.ndarray]:
        ones, conditions = np.ones(len(self.centre)), self.expectation.conditions
        return [
            *(ones * (self.history.kind == kind) for kind in ("net", *PLANTS)),
            ones * np.log(self.past.timeline.steps(1)),
            np.isfinite(conditions).sum(axis=1) == 0,
            *conditions.T,
        ]

    def quantiles(self, values: Floats, days: int, reach: int) -> Floats:
        """By row and level: over the last `days`, at the target's time of day and `reach` times each side."""
        past = self.past
        apart = max(1, past.timeline.steps(0.5)) * np.arange(-reach, reach + 1)
        newest = past.clock.interval[past.day.clip(0), past.slot] - past.timeline.steps(24) * (past.day < 0)
        # Many rows of an hourly forecast look back on the same readings.
        pairs = np.column_stack([newest, np.minimum(past.last - newest, apart[-1])])
        _, first, row = np.unique(pairs @ [2 * len(values), 1], return_index=True, return_inverse=True)
        back = past.clock.interval.shape[1]
        starts = past.day[first, None] - np.arange(days)
        at = np.where(starts >= 0, past.clock.interval[starts.clip(0), past.slot[first, None]], -back)
        at = (at[:, :, None] + apart).reshape(len(first), -1)
        padded = np.append(values, np.nan).astype(np.float32)
        return _quantiles(padded[np.where((at >= 0) & (at <= past.last[first, None]), at, -1)], LEVELS)[row]

    def _carried_on(self) -> list[Floats]:
        """Each of three daily shapes, going on from the last hour's reading and from the last six hours'."""
        past, found = self.past, []
        shapes = [
            (self.short.ahead(), self.short.before()),
            (past.read(self.median), past.previous_day(self.median)),
            (self.shape.ahead() * past.lag(self.day_level), self.shape.before() * self.day_level),
        ]
        for ahead, before in shapes:
            off, size = past.values - before, np.abs(before)
            found += [ahead, ahead + past.lag(off), ahead + past.mean(off, 6)]
            for hours in (1, 4):
                share = past.mean(off, hours) / (past.mean(size, hours) + 0.3 * self.usual_miss)
                found.append(ahead + np.abs(ahead) * share.clip(-1, 2))
        return found

    def lately(self, values: Floats, hours: int, levels: Sequence[float] | Floats) -> Floats:
        """By level and row: quantiles of about 72 values from the last `hours`."""
        steps = self.past.timeline.steps(hours)
        last, row = np.unique(self.past.last, return_inverse=True)
        sample = take(values, last[:, None] - np.arange(0, steps, max(1, steps // 72)))
        return _quantiles(sample, np.array(levels))[row].T


def _before(values: Floats, steps: int) -> Floats:
    return take(values, np.arange(len(values)) - steps)


def _quantiles(samples: Floats, levels: Floats) -> Floats:
    """Of each row's known values."""
    ordered, top = np.sort(samples, axis=1), np.isfinite(samples).sum(axis=1, keepdims=True).clip(1) - 1
    rank = np.clip(levels * (top + 1) - 0.5, 0, top)
    below = rank.astype(int)
    low, high = (np.take_along_axis(ordered, at, axis=1) for at in (below, np.minimum(below + 1, top)))
    return low + (high - low) * (rank - below)


def _days_before(table: Floats, days: int) -> Floats:
    return np.concatenate([np.full((days, table.shape[1]), np.nan), table])[: len(table)]
