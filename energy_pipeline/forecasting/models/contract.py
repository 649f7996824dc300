"""What every model promises. tests/models/test_contract.py holds each registered model to it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.stable_ids import stable_id

BOUND = 6.0  # standard deviations


class Estimator(ABC):
    """A fitted model. A built-in one is a frozen dataclass with a `stable_id`; a plugin's need only pickle.

    - The same examples give the same model, in any thread.
    - Nothing is learnt from a row of weight 0. In a sequence, its `x` may still inform its neighbours.
    - `x` is finite, with the same columns in fitting and predicting.
    - An issue's prediction does not depend on which other issues are asked with it.
    - Libraries that are slow to import are imported in `fit`, and predicting never needs TensorFlow.

    Example:
        class Average(ep.Estimator):
            def __init__(self, value):
                self.value = value

            @classmethod
            def fit(cls, examples):
                rows = examples.usable()
                return cls(np.average(rows.y, weights=rows.weight))

            def predict(self, examples):
                return np.full(len(examples), self.value)
    """

    name: ClassVar[str]
    label: ClassVar[str]  # for the report
    network: ClassVar[bool] = False  # trained in the step for the GPU queue

    @classmethod
    @abstractmethod
    def fit(cls, examples: Examples) -> Self:
        """A new model, learnt from the examples' `x`, `y` and `weight`."""

    @abstractmethod
    def predict(self, examples: Examples) -> Floats:
        """An estimate of `y` for each row."""

    @classmethod
    def suits(cls, examples: Examples) -> bool:
        """Whether `thorough` should try it on such examples."""
        return True

    @classmethod
    def fit_for_fold(cls, examples: Examples) -> Self:
        """A fit that only predicts one fold of a cross-validation, and may be a little cheaper for it."""
        return cls.fit(examples)

    @classmethod
    def quick(cls) -> type["Estimator"]:
        """What takes its place at an effort below `thorough`."""
        return cls

    @classmethod
    def lean(cls) -> type["Estimator"]:
        """What takes its place for each of very many series."""
        return cls


@stable_id("Standardiser")
@dataclass(frozen=True)
class Standardiser:
    """Columns to mean 0 and spread 1."""

    mean: Floats
    spread: Floats

    @classmethod
    def fit(cls, x: Floats) -> Self:
        spread = x.std(axis=0, dtype=float)
        return cls(x.mean(axis=0, dtype=float), np.where(spread > 1e-6, spread, np.inf))

    def __call__(self, x: Floats) -> Floats:
        return (x - self.mean) / self.spread

    def bounded(self, x: Floats) -> Floats:
        """The same, but one freak value cannot carry a row far from all that was learnt."""
        return self(x).clip(-BOUND, BOUND)
