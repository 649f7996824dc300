"""The rows that a model is trained on or predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints, take
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import WeatherForecasts

BAND_HOURS = (1, 3, 6, 12, 24, 48)
BANDS = len(BAND_HOURS) + 1
FOLDS = 3
BLOCK_DAYS = 7


@dataclass(frozen=True)
class ForecastContext:
    """The data that examples were built from, for models that read sequences.

    A row may read `values` up to its own `last`, and `weather_forecasts` as of its own `issued`.
    """

    timeline: Timeline
    history: History
    values: Floats  # the clean readings, on the timeline
    weather_forecasts: WeatherForecasts
    cutoff: int  # when fitting, the history's sensors may be read as of this time
    first: int = 0  # the earliest interval that features look back to


@dataclass(frozen=True)
class Examples:
    """One row per issue and target interval, sorted by both.

    A model predicts `y`. The forecast in the series' own unit is `anchor + scale * prediction`.
    """

    names: tuple[str, ...]  # of the columns of x, each "feature" or "feature:detail"
    x: Floats
    y: Floats  # NaN where nothing clean was measured
    weight: Floats  # 0 for a row that must not be learnt from
    anchor: Floats
    scale: Floats
    issued: Ints  # epoch seconds
    last: Ints  # the last interval known at the issue
    target: Ints  # the interval that is forecast
    hours_ahead: Floats
    hour: Ints  # of the day
    cluster: Ints
    series: Ints  # 0, unless several series are pooled
    context: ForecastContext

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Ints | Flags) -> Self:
        return replace(self, **{name: array[rows] for name, array in self.arrays().items()})

    def arrays(self) -> dict[str, Any]:
        """The fields that have an entry for each row."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def usable(self) -> Self:
        """The rows with a positive weight."""
        return self if self.weight.all() else self[self.weight > 0]

    def column(self, name: str) -> Floats:
        return self.x[:, self.names.index(name)]

    def with_columns(self, names: Sequence[str]) -> Self:
        position = {name: i for i, name in enumerate(self.names)}
        return replace(self, names=tuple(names), x=self.x[:, [position[name] for name in names]])

    def recent(self, steps: int) -> Floats:
        """Each row's last `steps` readings, oldest first, divided by its scale. NaN in a gap."""
        return take(self.context.values, self.last[:, None] + np.arange(1 - steps, 1)) / self.scale[:, None]

    @property
    def band(self) -> Ints:
        """Each row's horizon band, from 0 to 6: up to 1, 3, 6, 12, 24 and 48 hours, and beyond."""
        return np.searchsorted(BAND_HOURS, self.hours_ahead)

    @property
    def cell(self) -> Ints:
        """Each row's pair of cluster and horizon band, as one number."""
        return self.cluster * BANDS + self.band

    @property
    def repeats(self) -> float:
        """The mean number of rows that forecast the same reading. Such rows are not independent."""
        return len(self) / len(np.unique(self.series * len(self.context.timeline) + self.target))

    def folds(self) -> Ints:
        """Each row's cross-validation fold. Blocks of 7 days go to the folds in rotation.

        Blocks are shorter with under 42 days of history. A row's fold is that of its target, so no interval
        is a target in both training and testing. There is no gap between blocks.
        """
        return self.context.timeline.date[self.target] // self._block_days() % FOLDS

    @property
    def has_full_folds(self) -> bool:
        """Whether the folds' blocks are whole weeks."""
        return self._block_days() == BLOCK_DAYS

    def _block_days(self) -> int:
        days = len(np.unique(self.context.timeline.date[self.target[self.weight > 0]]))
        return min(BLOCK_DAYS, max(1, days // (2 * FOLDS)))


def feature_of(column: str) -> str:
    """The feature that a column belongs to. A feature's columns are selected and reported together."""
    return column.partition(":")[0]
