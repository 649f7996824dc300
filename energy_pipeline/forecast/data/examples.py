"""The rows that a model learns from or answers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from energy_pipeline.forecast.data.arrays import Flags, Floats, Ints, take
from energy_pipeline.forecast.data.history import History
from energy_pipeline.forecast.data.timeline import Timeline
from energy_pipeline.forecast.data.weather import WeatherForecasts

BAND_HOURS = (1, 3, 6, 12, 24, 48)
BANDS = len(BAND_HOURS) + 1
FOLDS = 3
BLOCK_DAYS = 7


@dataclass(frozen=True)
class ForecastContext:
    """What the rows were made from, for models that read sequences.

    A row may read `values` up to its own `last`, and `outlook` as of its own `issued`.
    """

    timeline: Timeline
    history: History
    values: Floats
    weather_forecasts: WeatherForecasts
    cutoff: int  # when fitting, the history's sensors may be read as of this time
    first: int = 0  # the earliest interval that inputs look back to


@dataclass(frozen=True)
class Examples:
    """A row per issue and interval, in order of both. A forecast is `anchor + scale * prediction`."""

    names: tuple[str, ...]  # of the columns, each "input" or "input:detail"
    x: Floats
    y: Floats  # NaN where nothing clean was measured
    weight: Floats  # 0 for a row that must not be learnt from
    anchor: Floats
    scale: Floats
    issued: Ints
    last: Ints  # the last interval known at the issue
    target: Ints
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
        return self if self.weight.all() else self[self.weight > 0]

    def column(self, name: str) -> Floats:
        return self.x[:, self.names.index(name)]

    def with_columns(self, names: Sequence[str]) -> Self:
        return replace(self, names=tuple(names), x=self.x[:, [self.names.index(name) for name in names]])

    def recent(self, steps: int) -> Floats:
        """Each row's last readings, oldest first, over its scale. NaN in a gap."""
        return take(self.context.values, self.last[:, None] + np.arange(1 - steps, 1)) / self.scale[:, None]

    @property
    def band(self) -> Ints:
        """Horizons that behave alike: up to 1, 3, 6, 12, 24 and 48 hours, and beyond."""
        return np.searchsorted(BAND_HOURS, self.hours_ahead)

    @property
    def cell(self) -> Ints:
        """The cluster and the band of horizons, as one number."""
        return self.cluster * BANDS + self.band

    @property
    def repeats(self) -> float:
        """How many rows, on average, ask about one reading. They are not separate evidence."""
        return len(self) / len(np.unique(self.series * len(self.context.timeline) + self.target))

    def folds(self) -> Ints:
        """Blocks of whole days, dealt out in turn: weeks, or less where history is short.

        Rows go by their target, so that no interval is both learnt from and tested on.
        """
        return self.context.timeline.date[self.target] // self._block_days() % FOLDS

    @property
    def has_full_folds(self) -> bool:
        return self._block_days() == BLOCK_DAYS

    def _block_days(self) -> int:
        days = len(np.unique(self.context.timeline.date[self.target[self.weight > 0]]))
        return min(BLOCK_DAYS, max(1, days // (2 * FOLDS)))


def input_of(column: str) -> str:
    """Inputs are chosen and reported whole, and one may have several columns."""
    return column.partition(":")[0]
