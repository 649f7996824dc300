"""The `tuned_mlp` model."""

from dataclasses import dataclass
from typing import Any, Self

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.networks.gradient_descent import TrainingSchedule
from energy_pipeline.forecasting.networks.perceptron import Perceptron
from energy_pipeline.stable_ids import stable_id

TRIALS, RANDOM_TRIALS = 10, 4
STEPS, TUNING_STEPS = 900, 240
BATCH = 256


@stable_id("TunedMlp")
@dataclass(frozen=True)
class TunedMlp(Estimator):
    """A perceptron tuned by a tree-structured Parzen estimator (De Grève et al. 2020)."""

    name = "tuned_mlp"
    label = "tuned perceptron"
    network = True

    perceptron: Perceptron

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        import optuna

        def fitted(trial: Any, steps: int) -> Perceptron:
            hidden = [trial.suggest_int("units", 8, 64, log=True)] * trial.suggest_int("layers", 1, 2)
            learning_rate_factor = trial.suggest_float("learning_rate_factor", 0.2, 2, log=True)
            decay = trial.suggest_float("decay", 0.1, 3, log=True)
            schedule = TrainingSchedule(
                steps, BATCH, learning_rate_factor=learning_rate_factor, weight_decay=decay
            )
            return Perceptron.fit(examples, hidden, schedule)

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        study = optuna.create_study(
            sampler=optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=0)
        )
        trials = []
        for _ in range(TRIALS):
            trials.append(fitted(trial := study.ask(), TUNING_STEPS))
            study.tell(trial, trials[-1].error)
        return cls(min(fitted(study.best_trial, STEPS), *trials, key=lambda trial: trial.error))

    def predict(self, examples: Examples) -> Floats:
        return self.perceptron(examples.x)

    @classmethod
    def suits(cls, examples: Examples) -> bool:
        return examples.context.history.kind == "wind"
