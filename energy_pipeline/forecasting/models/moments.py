"""Cross-validation of linear models from Gram matrices, so that a trial needs no pass over the rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, group_indices
from energy_pipeline.forecasting.data.examples import FOLDS


@dataclass(frozen=True)
class Moments:
    """The weighted Gram matrix of each fold and group. The last column is y."""

    products: Floats  # by fold, group, column and column

    @classmethod
    def of(cls, x: Floats, y: Floats, weight: Floats, fold: Ints, group: Ints, groups: int) -> Self:
        columns = np.column_stack([x, y]) * np.sqrt(weight / weight.mean())[:, None]
        products = np.zeros((FOLDS * groups, columns.shape[1], columns.shape[1]))
        for cell, rows in group_indices(fold * groups + group):
            part = columns[rows]
            products[cell] = part.T @ part
        return cls(products.reshape(FOLDS, groups, *products.shape[1:]))

    def only(self, columns: list[int]) -> "Moments":
        """The moments of these columns and y."""
        kept = np.array([*columns, -1])
        return Moments(self.products[:, :, kept[:, None], kept])

    def solve(self, penalty: float, prior: Floats | float = 0.0) -> Floats:
        """Ridge coefficients by fold and group, each fitted on the other folds and shrunk towards `prior`."""
        return _ridge(self.products.sum(axis=0) - self.products, penalty, prior)

    def solve_all(self, penalty: float) -> Floats:
        """Ridge coefficients by group, from all folds."""
        return _ridge(self.products.sum(axis=0), penalty, 0.0)

    def errors(self, coefficients: Floats) -> Floats:
        """The sum of squared errors by fold and group."""
        weights = np.concatenate([coefficients, np.full((*coefficients.shape[:-1], 1), -1)], axis=-1)
        return ((self.products @ weights[..., None])[..., 0] * weights).sum(axis=-1)


def _ridge(products: Floats, penalty: float, prior: Floats | float) -> Floats:
    left = products[..., :-1, :-1] + penalty * np.eye(products.shape[-1] - 1)
    return np.linalg.solve(left, (products[..., :-1, -1] + penalty * prior)[..., None])[..., 0]
