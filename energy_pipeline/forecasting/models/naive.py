"""The `naive` model: persistence."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import BANDS, NAIVE_COLUMNS, Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.stable_ids import stable_id


@stable_id("Naive")
@dataclass(frozen=True)
class Naive(Estimator):
    """The last value at the same time of day or the latest of all, whichever did better at that horizon."""

    name = "naive"
    label = "repeating the past"

    choice: np.ndarray  # by band of horizons

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        rows = examples.usable()
        errors = [rows.weight * (rows.y - rows.column(choice)) ** 2 for choice in NAIVE_COLUMNS]
        return cls(np.argmin([np.bincount(rows.band, error, BANDS) for error in errors], axis=0))

    def predict(self, examples: Examples) -> Floats:
        return np.choose(self.choice[examples.band], [examples.column(c) for c in NAIVE_COLUMNS]).astype(
            float
        )
