"""The contract for a model that reads a series itself, as a pretrained one does, and is never fitted."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy.typing as npt
import pandas as pd


class SeriesModel(ABC):
    """Forecasts one issue from the readings before it. The pipeline learns how much weight to give it.

    - The class is made without arguments, once in a process. Load weights in `__init__`.
    - `forecast` may be called from several threads, and gives the same result for the same arguments.
    - It runs in the steps for the GPU queue.

    Example:
        class LastWeeks(ep.SeriesModel):
            def forecast(self, past, future, levels):
                by_time = past["value"].groupby(past.index.time).quantile(levels).unstack()
                return by_time.reindex(future.index.time).fillna(past["value"].mean())
    """

    label: ClassVar[str]  # for the report

    @abstractmethod
    def forecast(self, past: pd.DataFrame, future: pd.DataFrame, levels: Sequence[float]) -> npt.ArrayLike:
        """The quantiles of `value`, with a row for each of `future` and a column for each level.

        Args:
            past: Up to six weeks, with a row for every interval, on its UTC start. `value` is the clean
                reading in kW (degC for a sensor), and NaN in a gap. For a load, `holiday` is 1 on a public
                holiday and `day_off` on weekends too; otherwise they are 0. `temperature`, `irradiance` and
                `wind_speed` are there if the site has them and they matter to this kind of series.
            future: The intervals that follow, with the same columns but `value`. The weather is the
                forecast at the issue, and NaN where there is none.
            levels: Ascending, between 0 and 1.
        """
