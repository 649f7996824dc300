"""The `linear` model."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, group_indices
from energy_pipeline.forecasting.data.examples import Examples, feature_of
from energy_pipeline.forecasting.models.contract import Estimator, Standardiser
from energy_pipeline.forecasting.models.moments import Moments
from energy_pipeline.stable_ids import stable_id

# Ridge penalties, in readings. A group with fewer readings than its penalty gets little correction.
SHARED_PENALTY = 100.0
GROUP_PENALTIES = (100.0, 400.0, 1600.0, 6400.0, 1e9)
# Folds are adjacent in time, so cross-validation picks a lower penalty than is best after the cutoff.
PENALTY_FACTOR = 2.0

# A feature that has hardly varied must not look huge when it first does, as cooling does in the first heat.
LEAST_SPREADS = {"heating": 1.0, "cooling": 1.0, "holiday": 0.5}

# Columns with no linear effect on the target. Only nonlinear models can use them.
NOT_LINEAR = frozenset(
    {
        "cluster",
        "horizon",
        "time_of_day",
        "weekday",
        "sun_position:azimuth",
        "spread",
        "volatility",
        "volatility:now",
    }
)


@stable_id("Linear")
@dataclass(frozen=True)
class Linear(Estimator):
    """A ridge regression on all rows, plus shrunken corrections by horizon, by hour and by cell.

    A cell is a cluster and a horizon band. This gives a linear model per cell, as in Kolokas et al. (2021),
    but one with few rows stays close to the shared model.
    """

    name = "linear"
    label = "linear regression"
    stages: ClassVar[int] = 4

    standardiser: Standardiser
    coefficients: tuple[Floats, ...]  # per stage, a row for each group and a last row of zeros

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        rows = examples.usable()
        standardiser, repeats = linear_standardiser(rows), rows.repeats
        x, residuals = design_matrix(standardiser, rows), rows.y.copy()
        coefficients = []
        for stage, groups in enumerate(_stages(rows)[: cls.stages]):
            found, group = np.unique(groups, return_inverse=True)
            moments = Moments.of(x, residuals, rows.weight, rows, group, len(found))
            penalty = PENALTY_FACTOR * _best_penalty(moments) if stage else SHARED_PENALTY * repeats
            table = np.zeros((groups.max() + 2, x.shape[1]))
            table[found] = moments.solve_all(penalty)
            for label, index in group_indices(groups):
                residuals[index] -= x[index] @ table[label]
            coefficients.append(table)
        return cls(standardiser, tuple(coefficients))

    def predict(self, examples: Examples) -> Floats:
        stages = zip(self.coefficients, _stages(examples), strict=False)
        coefficients = sum(table[np.minimum(groups, len(table) - 1)] for table, groups in stages)
        # Summed row by row, so that not even the last digit depends on the number of rows.
        return np.multiply(design_matrix(self.standardiser, examples), coefficients, order="C").sum(axis=1)

    @classmethod
    def lean(cls) -> type[Estimator]:
        return LeanLinear


@stable_id("LeanLinear")
class LeanLinear(Linear):
    """Without the corrections."""

    stages = 1


def linear_standardiser(examples: Examples) -> Standardiser:
    """A standardiser that turns the NOT_LINEAR columns into zeros."""
    plain = Standardiser.fit(examples.x)
    least = [LEAST_SPREADS.get(feature_of(name).removeprefix("local_"), 0) for name in examples.names]
    spread = np.maximum(plain.spread, least)
    return Standardiser(plain.mean, np.where([name in NOT_LINEAR for name in examples.names], np.inf, spread))


def design_matrix(standardiser: Standardiser, examples: Examples) -> Floats:
    """The standardised columns, and a last column of ones."""
    return np.column_stack([standardiser(examples.x), np.ones(len(examples))])


def _best_penalty(moments: Moments) -> float:
    return min(reversed(GROUP_PENALTIES), key=lambda penalty: moments.errors(moments.solve(penalty)).sum())


def _stages(examples: Examples) -> list[Ints]:
    hours = np.ceil(examples.hours_ahead).astype(int)
    horizon = np.minimum(hours, 46 + hours // 24)  # hourly for two days, then daily
    return [np.zeros(len(examples), int), horizon, examples.hour, examples.cell]
