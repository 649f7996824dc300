"""The `bilstm` model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.networks.gradient_descent import TrainingSchedule
from energy_pipeline.forecasting.networks.horizon import HorizonNetwork
from energy_pipeline.stable_ids import stable_id

UNITS = 16
SCHEDULE = TrainingSchedule(steps=480, batch_size=512, learning_rate_factor=0.5, weight_decay=1.0)


@stable_id("BiLstm")
@dataclass(frozen=True)
class BiLstm(Estimator):
    """A bidirectional LSTM over an issue's horizon, with a masked loss (De Grève et al. 2020)."""

    name = "bilstm"
    label = "bidirectional LSTM"
    network = True

    horizon: HorizonNetwork

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        return cls(HorizonNetwork.fit(examples, examples.x, examples.y[:, None], UNITS, SCHEDULE))

    def predict(self, examples: Examples) -> Floats:
        return self.horizon(examples, examples.x)[:, 0]

    @classmethod
    def suits(cls, examples: Examples) -> bool:
        """Only if an issue has several rows, which the LSTM reads as a sequence."""
        return len(np.unique(examples.issued)) < len(examples)
