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
PRIOR_DAYS = 30  # the prior counts as much as a fit on that many days
PRIOR_MEDIAN, PRIOR_WIDTH = "prior:median", "prior:width"  # columns; the width is of the 80% interval
NAIVE_COLUMNS = ("same_time", "latest")  # every kind of series has them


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
    prior_quantiles: Floats | None = None  # by row and level of the prior, in the unit of y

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
        is a target in both training and testing.
        """
        return self.context.timeline.date[self.target] // self._block_days() % FOLDS

    def apart_from(self, fold: int) -> Flags:
        """The rows that a model may learn from if it is tested on `fold`.

        Errors last from one day to the next, so a gap of a day is left on each side of the fold's blocks.
        """
        return self.fold_roles() >> fold & 1 == 1

    def fold_roles(self) -> Ints:
        """By row: a bit for each fold that it lies apart from, and above those bits its own fold."""
        date, days = self.context.timeline.date, self._block_days()
        gap = 1 if days > 2 else 0  # or nothing would be left
        before, own, after = ((np.arange(date[0], date[-1] + 1) + s) // days % FOLDS for s in (-gap, 0, gap))
        return (own << FOLDS | (2**FOLDS - 1) & ~(1 << before | 1 << after))[date[self.target] - date[0]]

    def error_unit(self, least: float) -> Floats:
        """The size of each row's error: `least`, plus what the prior expects."""
        width = np.zeros(len(self)) if self.prior_quantiles is None else self.column(PRIOR_WIDTH)
        return width.astype(float) / 2 + least

    def least_error_unit(self) -> float:
        """For `error_unit`, from training rows."""
        rows = self.weight > 0
        if self.prior_quantiles is None:
            return float(self.y[rows].std()) + 1e-6
        return 0.1 * float(np.median(self.column(PRIOR_WIDTH)[rows])) + 1e-6

    @property
    def days(self) -> int:
        """How many days have a row to learn from."""
        return int(
            np.count_nonzero(np.bincount(self.context.timeline.local.day[self.target[self.weight > 0]]))
        )

    @property
    def prior_share(self) -> float:
        """The least weight that the prior gets in a blend. On few days, a fit's lead may be luck."""
        return 0.0 if self.prior_quantiles is None else PRIOR_DAYS / (PRIOR_DAYS + self.days)

    @property
    def has_full_folds(self) -> bool:
        """Whether the folds' blocks are whole weeks."""
        return self._block_days() == BLOCK_DAYS

    def _block_days(self) -> int:
        return min(BLOCK_DAYS, max(1, self.days // (2 * FOLDS)))


def feature_of(column: str) -> str:
    """The feature that a column belongs to. A feature's columns are selected and reported together."""
    return column.partition(":")[0]
