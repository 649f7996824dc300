"""The `mlp` model."""

from dataclasses import dataclass
from typing import Self

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.networks.gradient_descent import TrainingSchedule
from energy_pipeline.forecasting.networks.perceptron import Perceptron
from energy_pipeline.stable_ids import stable_id

CHOICES = (((64,), 3.0), ((64,), 1.0), ((16, 16), 0.1))  # hidden layer sizes, and weight decay
STEPS, BATCH = 900, 256


@stable_id("Mlp")
@dataclass(frozen=True)
class Mlp(Estimator):
    """A multilayer perceptron with one or two tanh layers (Kolokas et al. 2021)."""

    name = "mlp"
    label = "multilayer perceptron"
    network = True

    perceptron: Perceptron

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        trials = (
            Perceptron.fit(examples, hidden, TrainingSchedule(STEPS, BATCH, weight_decay=decay))
            for hidden, decay in CHOICES
        )
        return cls(min(trials, key=lambda trial: trial.error))

    def predict(self, examples: Examples) -> Floats:
        return self.perceptron(examples.x)
