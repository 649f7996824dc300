"""The `prior` as a candidate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.data.model_names import PRIOR
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.stable_ids import stable_id


@stable_id("Prior")
@dataclass(frozen=True)
class Prior(Estimator):
    """The prior's forecast is the anchor of the examples, so this candidate adds nothing to it."""

    name = PRIOR
    label = "the general model for any meter"

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        return cls()

    def predict(self, examples: Examples) -> Floats:
        return np.zeros(len(examples))

    @classmethod
    def suits(cls, examples: Examples) -> bool:
        return examples.prior_quantiles is not None
