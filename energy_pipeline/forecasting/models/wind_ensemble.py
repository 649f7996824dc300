"""The `wind_ensemble` model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.bilstm import BiLstm
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.lightgbm import LightGbm
from energy_pipeline.forecasting.models.random_forest import RandomForest
from energy_pipeline.forecasting.models.tuned_mlp import TunedMlp
from energy_pipeline.stable_ids import stable_id

MEMBERS: tuple[type[Estimator], ...] = (RandomForest, LightGbm, TunedMlp, BiLstm)


@stable_id("WindEnsemble")
@dataclass(frozen=True)
class WindEnsemble(Estimator):
    """The mean of the four day-ahead models of De Grève et al. (2020, section 2.1.1)."""

    name = "wind_ensemble"
    label = "mean of four wind models"
    network = True

    members: tuple[Estimator, ...]

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        return cls(tuple(member.fit(examples) for member in MEMBERS))

    def predict(self, examples: Examples) -> Floats:
        return np.mean([member.predict(examples) for member in self.members], axis=0)

    @classmethod
    def suits(cls, examples: Examples) -> bool:
        return examples.context.history.kind == "wind"
