"""The `_per_cell` models: a separate fit for each cluster and horizon band (Kolokas et al. 2021)."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, group_indices
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.lightgbm import SQUARED_ERROR, LightGbm
from energy_pipeline.forecasting.models.linear import LeanLinear, design_matrix, linear_standardiser
from energy_pipeline.forecasting.models.moments import Moments
from energy_pipeline.forecasting.models.sampling import validation_rows
from energy_pipeline.stable_ids import stable_id

MIN_DAYS, MIN_ROWS = 10, 60  # a cell with fewer is served by a fit on all rows
PENALTIES = (30, 100, 300, 1000, 3000, 10_000, 100_000)  # in readings
LEAVES, MAX_TREES = (4, 24), 120


@dataclass(frozen=True)
class PerCell(Estimator):
    """Each fit learns from its own cell's rows alone, and chooses its own hyperparameters on them."""

    fits: tuple[Estimator, ...]  # the last is on all rows
    hyperparameters: tuple[str, ...]  # by fit, in words
    fit_of_cell: Ints  # its last entry also stands for any later cell

    @classmethod
    @abstractmethod
    def tuned(cls, rows: Examples) -> tuple[Estimator, str]:
        """A fit on these rows, and the hyperparameters that it chose."""

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        rows = examples.usable()
        date = rows.context.timeline.date[rows.target]
        cells = {
            cell: index
            for cell, index in group_indices(rows.cell)
            if len(index) >= MIN_ROWS and len(np.unique(date[index])) >= MIN_DAYS
        }
        fit_of_cell = np.full(rows.cell.max() + 2, len(cells))
        fit_of_cell[list(cells)] = range(len(cells))
        fits, chosen = zip(
            *(cls.tuned(rows[index]) for index in cells.values()), cls.tuned(rows), strict=True
        )
        return cls(fits, chosen, fit_of_cell)

    def predict(self, examples: Examples) -> Floats:
        prediction = np.zeros(len(examples))
        for number, index in group_indices(self.fit_of_cell.take(examples.cell, mode="clip")):
            prediction[index] = self.fits[number].predict(examples[index])
        return prediction

    def hyperparameters_of(self, cell: int) -> str:
        number = self.fit_of_cell.take(cell, mode="clip")
        return self.hyperparameters[number] + ", on all cells" * int(number == len(self.fits) - 1)

    @classmethod
    def suits(cls, examples: Examples) -> bool:
        return bool(np.ptp(examples.cell))


@stable_id("LinearPerCell")
class LinearPerCell(PerCell):
    name = "linear_per_cell"
    label = "a regression for each case"

    @classmethod
    def tuned(cls, rows: Examples) -> tuple[Estimator, str]:
        standardiser, repeats = linear_standardiser(rows), rows.repeats
        x, one_group = design_matrix(standardiser, rows), np.zeros(len(rows), int)
        moments = Moments.of(x, rows.y, rows.weight, rows, one_group, 1)
        penalty = min(reversed(PENALTIES), key=lambda p: moments.errors(moments.solve(p * repeats)).sum())
        return LeanLinear(standardiser, (moments.solve_all(penalty * repeats),)), f"penalty {penalty}"


@stable_id("LightGbmPerCell")
class LightGbmPerCell(PerCell):
    name = "lightgbm_per_cell"
    label = "boosted trees for each case"

    @classmethod
    def tuned(cls, rows: Examples) -> tuple[Estimator, str]:
        held_out = validation_rows(rows)
        curves = {
            leaves: LightGbm.learning_curve(rows[~held_out], rows[held_out], leaves, MAX_TREES)
            for leaves in LEAVES
        }
        leaves = min(LEAVES, key=lambda leaves: curves[leaves].min())
        trees = int(curves[leaves].argmin()) + 1
        fitted = LightGbm.fit_with(rows, SQUARED_ERROR | {"num_leaves": leaves, "num_iterations": trees})
        return fitted, f"{trees} trees of {leaves} leaves"
