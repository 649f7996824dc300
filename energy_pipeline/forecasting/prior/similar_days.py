"""Means over recent days that are like the target's.

At first working days count as alike, and so do Sundays and holidays. The readings then overrule that: a shop
may close on Mondays, and a farm may know no weekend.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from energy_pipeline.forecasting.data.arrays import Floats, Ints, expit, known_mean, ratio
from energy_pipeline.forecasting.features.past import PastReadings

DAYS = 28
DAY_TYPE = np.array([0, 0, 0, 0, 0, 1, 2])  # by weekday
# The log odds that two days are alike, by their types, before any readings.
ODDS = np.array([[1.5, -2.5, -3.0], [-2.5, 1.5, 0.0], [-3.0, 0.0, 1.5]])[DAY_TYPE[:, None], DAY_TYPE]
# Two weekdays count as alike until their mean squared difference is this many times what chance would give.
CHANCE, STEEPNESS = 2.0, 2.5


class SimilarDays:
    def __init__(self, past: PastReadings, *, follows_people: bool) -> None:
        """To a plant all days are alike."""
        self.past, self.routine = past, past.routine_of_day * follows_people
        in_window = _windows(self.routine)
        likeness = _likeness(past, in_window) if follows_people else np.ones((len(in_window), 1, 1))
        self.weights = np.take_along_axis(likeness, in_window[:, None, :], axis=2)  # by day, weekday and age

    def means(self, table: Floats, half_life_days: float) -> "DayMeans":
        """Of a table by day, time of day and, optionally, quantity."""
        flat = table.reshape(len(table), -1)
        weights = self.weights * 0.5 ** (np.arange(DAYS)[::-1] / half_life_days)
        sums, counts = (weights @ _windows(each) for each in (np.nan_to_num(flat), 1.0 * np.isfinite(flat)))
        return DayMeans(self, ratio(sums, counts).reshape(*weights.shape[:2], *table.shape[1:]))

    def support(self) -> Floats:
        """By row: how many days like the target's have a reading at its time of day."""
        counts = self.weights @ _windows(1.0 * np.isfinite(self.past.table))
        return np.nan_to_num(DayMeans(self, counts).ahead())


class DayMeans:
    def __init__(self, days: SimilarDays, means: Floats) -> None:
        self.past, self.routine, self.means = days.past, days.routine, means

    def ahead(self, steps: int = 0) -> Floats:
        """By row: at the target's time of day, or that many `steps` from it."""
        past = self.past
        slot = (past.slot + steps) % self.means.shape[2]
        day = past.clock.last_day(slot, past.last) if steps else past.day
        return self._at(day, self.routine[past.clock.day[past.target]], slot)

    def before(self, steps: int = 0) -> Floats:
        """The same by interval, as it stood at the end of the day before."""
        clock = self.past.clock
        return self._at(clock.day - 1, self.routine[clock.day], (clock.slot + steps) % self.means.shape[2])

    def _at(self, day: Ints, weekday: Ints, slot: Ints) -> Floats:
        found = self.means[day.clip(0), weekday, slot]
        found[day < 0] = np.nan
        return found


def _windows(by_day: np.ndarray) -> np.ndarray:
    """By day, the last DAYS rows up to it. Zeros stand before the first."""
    padded = np.concatenate([np.zeros((DAYS - 1, *by_day.shape[1:]), by_day.dtype), by_day])
    return np.moveaxis(sliding_window_view(padded, DAYS, axis=0), -1, 1)


def _likeness(past: PastReadings, in_window: Ints) -> Floats:
    """By day and pair of weekdays, from 0 to 1. It rests on the days before that day alone."""
    blocks = known_mean(np.moveaxis(past.table.reshape(len(past.table), 12, -1), 2, 0))  # of two hours
    is_whole = np.isfinite(blocks.sum(axis=1))
    members = 1.0 * ((in_window[:, None, :] == np.arange(7)[:, None]) & _windows(is_whole)[:, None, :])
    counts = members.sum(axis=2, keepdims=True)
    profiles = ratio(members @ _windows(np.nan_to_num(blocks)), counts)
    apart = ((profiles[:, :, None] - profiles[:, None]) ** 2).mean(axis=3)

    # Most days are like the day before, so the median change is that of chance.
    changes = np.sort(_windows((np.diff(blocks, axis=0, prepend=np.nan) ** 2).mean(axis=1) + 1e-12), axis=1)
    padding, known = (changes == 0).sum(axis=1), (changes > 0).sum(axis=1)
    noise = np.where(known > 1, changes[np.arange(len(changes)), (padding + known // 2) % DAYS], np.nan) / 2
    variances = ratio(noise[:, None, None], counts)
    by_chance = variances + variances.mT
    evidence = np.nan_to_num(STEEPNESS * (CHANCE - apart / by_chance)).clip(-12, STEEPNESS)
    return np.maximum(expit(ODDS + np.concatenate([0 * evidence[:1], evidence[:-1]])), np.eye(7))
