from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecast.archive import stored
from energy_pipeline.forecast.arrays import Floats, Ints, members
from energy_pipeline.forecast.examples import Examples
from energy_pipeline.forecast.models.contract import Estimator, Standardiser

# Ridge penalties, in rows: a group with fewer rows than this mostly keeps the shared coefficients.
SHARED_PENALTY = 30.0
GROUP_PENALTY = 300.0


@stored
@dataclass(frozen=True)
class Linear(Estimator):
    """A ridge regression for all rows, then shrunken corrections by horizon, hour, and cluster and horizon.

    That is a linear model per cell, as in Kolokas et al. (2021), whose thin cells borrow from the rest.
    """

    name = "linear"
    label = "linear regression"

    standardiser: Standardiser
    coefficients: tuple[Floats, ...]  # per stage, a row for each group and a last row of zeros

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        rows = examples.usable()
        standardiser = Standardiser.fit(rows.x)
        root = np.sqrt(rows.weight / rows.weight.mean())
        x, left = design(standardiser, rows) * root[:, None], rows.y * root
        coefficients = []
        for stage, groups in enumerate(_stages(rows)):
            # An hour's many issues all ask about the same few readings, and count as few.
            repeats = rows.repeats if stage > 1 else 1
            penalty = (GROUP_PENALTY * repeats if stage else SHARED_PENALTY) * np.eye(x.shape[1])
            table = np.zeros((groups.max() + 2, x.shape[1]))
            for group, index in members(groups):
                part = x[index]
                table[group] = np.linalg.solve(part.T @ part + penalty, part.T @ left[index])
                left[index] -= part @ table[group]
            coefficients.append(table)
        return cls(standardiser, tuple(coefficients))

    def predict(self, examples: Examples) -> Floats:
        stages = zip(self.coefficients, _stages(examples), strict=True)
        coefficients = sum(table[np.minimum(groups, len(table) - 1)] for table, groups in stages)
        return (design(self.standardiser, examples) * coefficients).sum(axis=1)


def design(standardiser: Standardiser, examples: Examples) -> Floats:
    return np.column_stack([standardiser(examples.x), np.ones(len(examples))])


def _stages(examples: Examples) -> list[Ints]:
    hours = np.ceil(examples.hours_ahead).astype(int)
    horizon = np.minimum(hours, 46 + hours // 24)  # hourly for two days, then daily
    return [np.zeros(len(examples), int), horizon, examples.hour, examples.cell]
