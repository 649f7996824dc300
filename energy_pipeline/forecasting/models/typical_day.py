"""The `typical_day` model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.typical_days import SETS, representatives, set_numbers
from energy_pipeline.stable_ids import stable_id


@stable_id("TypicalDay")
@dataclass(frozen=True)
class TypicalDay(Estimator):
    """The medoid of past days of the same season and weekday, or of holidays (De Grève et al. 2020)."""

    name = "typical_day"
    label = "the typical day"

    profiles: Floats  # by set of days and time of day, in the series' own unit

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        """Fits on whole days of readings. The rows may be a sample, so they only say which days to use."""
        rows, timeline = examples.usable(), examples.context.timeline
        clock = timeline.local
        slots = clock.interval.shape[1]
        days = np.unique(clock.day[rows.target])
        intervals = clock.interval[days[np.bincount(clock.day)[days] == slots]]
        values = examples.context.values[intervals]
        complete = np.isfinite(values).all(axis=1)
        if not complete.any():
            return cls(np.full((SETS, slots), np.mean(rows.anchor + rows.scale * rows.y, dtype=float)))
        values, sets = values[complete], _sets(timeline, intervals[complete, 0])
        return cls(values[representatives(values, sets)])

    def predict(self, examples: Examples) -> Floats:
        timeline = examples.context.timeline
        typical = self.profiles[_sets(timeline, examples.target), timeline.local.slot[examples.target]]
        return (typical - examples.anchor) / examples.scale

    @classmethod
    def suits(cls, examples: Examples) -> bool:
        return examples.context.history.kind in ("demand", "net")


def _sets(timeline: Timeline, intervals: Ints) -> Ints:
    return set_numbers(timeline.month[intervals], timeline.weekday[intervals], timeline.holiday[intervals])
