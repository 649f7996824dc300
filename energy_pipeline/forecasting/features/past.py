"""Lags and daily profiles of a series, which never read past an issue's last known interval."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from energy_pipeline.forecasting.data.arrays import (
    Floats,
    Ints,
    RunningSums,
    fill_forward,
    group_indices,
    known_mean,
    latest_known,
    take,
)
from energy_pipeline.forecasting.data.timeline import Clock, Timeline


@dataclass(frozen=True)
class PastReadings:
    """The readings as seen from each row, which is a pair of `last` known interval and `target`.

    A "table" is an array by day and time of day. Unless it says otherwise, a method returns a value for each
    row.
    """

    timeline: Timeline
    clock: Clock
    values: Floats
    last: Ints
    target: Ints
    holidays_as_sundays: bool = True
    # By the id of an array, which is held so that no other can take that id.
    _sums: dict[int, tuple[Floats, RunningSums]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def table(self) -> Floats:
        return self.to_table(self.values)

    @cached_property
    def slot(self) -> Ints:
        return self.clock.slot[self.target]

    @cached_property
    def day(self) -> Ints:
        """The last day on which the target's time of day was known."""
        return self.clock.last_day(self.slot, self.last)

    @cached_property
    def routine_of_day(self) -> Ints:
        """For each row of a table, the weekday whose routine it follows."""
        return (self.timeline.routine if self.holidays_as_sundays else self.timeline.weekday)[self.noon]

    @cached_property
    def days_to_routine(self) -> Ints:
        """For each row of a table: on a holiday the days until Sunday, and otherwise 0."""
        return self.routine_of_day - self.timeline.weekday[self.noon]

    @cached_property
    def noon(self) -> Ints:
        """For each row of a table, an interval in the middle of that day."""
        return self.clock.interval[:, self.timeline.steps(12)].clip(0, len(self.timeline) - 1)

    @cached_property
    def newest(self) -> Ints:
        """The last interval with a value, or -1."""
        return np.where(self.last >= 0, latest_known(self.values)[self.last], -1)

    @cached_property
    def overdue_hours(self) -> Floats:
        """The hours from the newest value to the last interval that should have one."""
        return (self.last - self.newest) / self.timeline.steps(1)

    def to_table(self, values: Floats) -> Floats:
        """Reshapes values on the timeline into a table."""
        return take(values, self.clock.interval)

    def read(self, table: Floats, day: Ints | None = None) -> Floats:
        """A table at the target's time of day, on its last known day or on `day`."""
        return _cells(table, self.day if day is None else day, self.slot)

    def read_around(self, table: Floats, hours: float) -> Floats:
        """Like `read`, but averaged over up to five times of day within `hours` of the target's."""
        reach = max(1, self.timeline.steps(hours))
        offsets = np.array(sorted({round(reach * half / 2) for half in range(-2, 3)}))
        slots = (self.slot + offsets[:, None]) % table.shape[1]
        return known_mean(_cells(table, self.clock.last_day(slots, self.last), slots))

    def profile(self, days: int) -> Floats:
        """A table of the mean over the last `days` at each time of day, carried forward over gaps."""
        return fill_forward(self.sums_of(self.table).means(days))

    def read_mean(self, table: Floats, days: int) -> Floats:
        """Like `read`, for the table's mean over the last `days`."""
        return self.sums_of(table).means_at(days, self.day, self.slot)

    def read_filled(self, table: Floats, days: int) -> Floats:
        """Like `read_mean`, but carried forward over gaps."""
        found = self.read_mean(table, days)
        return self.read(fill_forward(self.sums_of(table).means(days))) if np.isnan(found).any() else found

    def sums_of(self, values: Floats) -> RunningSums:
        """Worked out once for each array, which must not be changed afterwards."""
        if id(values) not in self._sums:
            self._sums[id(values)] = values, RunningSums(values)
        return self._sums[id(values)][1]

    def previous_day(self, table: Floats) -> Floats:
        """For each interval of the timeline, the table's value at that time on the day before."""
        return self.on_days(table, self.clock.day - 1)

    def on_days(self, table: Floats, day: Ints) -> Floats:
        """For each interval of the timeline, the table's value at that time on its own `day`."""
        return _cells(table, day, self.clock.slot)

    def same_time(self) -> Floats:
        """The last known reading at the target's time of day."""
        found = self.read(self.table)
        return self.read(fill_forward(self.table)) if np.isnan(found).any() else found

    def same_weekday(self, table: Floats, weeks: int) -> list[Floats]:
        """A table on the last `weeks` known days with the target's weekday, the newest first.

        For a holiday those are Sundays.
        """
        target_day = self.clock.day[self.target]
        target_day = target_day + self.days_to_routine[target_day]
        newest = target_day - 7 * -((self.day - target_day) // 7)
        return [self.read(table, newest - 7 * week) for week in range(weeks)]

    def cluster_mean(self, cluster_of_day: Ints, table: Floats, days: int) -> Floats:
        """The mean of a table over the last `days` known days of the target's own cluster."""
        if (cluster_of_day == cluster_of_day[0]).all():
            return self.read_mean(table, days)
        found = np.full(len(self.target), np.nan)
        for cluster, rows in group_indices(cluster_of_day[self.clock.day[self.target]]):
            own_days = np.flatnonzero(cluster_of_day == cluster)
            newest = np.searchsorted(own_days, self.day[rows], side="right") - 1
            found[rows] = RunningSums(table[own_days]).means_at(days, newest, self.slot[rows])
        return found

    def lag(self, values: Floats, steps: int = 0) -> Floats:
        """The value `steps` before the last known interval."""
        return take(values, self.last - steps)

    def mean(self, values: Floats, hours: float) -> Floats:
        """The mean over the last `hours`."""
        return self.sums_of(values).means_at(max(1, self.timeline.steps(hours)), self.last)

    def mean_to_newest(self, values: Floats, hours: float) -> Floats:
        """The mean over the `hours` up to the newest value, however old that is."""
        return self.sums_of(values).means_at(self.timeline.steps(hours), self.newest)


def _cells(table: Floats, day: Ints, slot: Ints) -> Floats:
    return np.where(day >= 0, table.take(np.maximum(day, 0) * table.shape[1] + slot), np.nan)
