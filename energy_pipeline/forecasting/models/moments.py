"""Cross-validation of linear models from Gram matrices, so that a trial needs no pass over the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, group_indices
from energy_pipeline.forecasting.data.examples import FOLDS, Examples


@dataclass(frozen=True)
class Moments:
    """Weighted Gram matrices by fold, group, column and column. The last column is y."""

    products: Floats  # of the fold's own rows
    apart: Floats  # of the rows that a model may learn from if it is tested on that fold

    @classmethod
    def of(cls, x: Floats, y: Floats, weight: Floats, rows: Examples, group: Ints, groups: int) -> Self:
        """`rows` gives the folds."""
        columns = np.column_stack([x, y]) * np.sqrt(weight / weight.mean())[:, None]
        # Rows of one fold differ in the folds that they lie next to.
        roles, role = np.unique(rows.fold_roles(), return_inverse=True)
        products = np.zeros((len(roles) * groups, columns.shape[1], columns.shape[1]))
        for cell, index in group_indices(role * groups + group):
            part = columns[index]
            products[cell] = part.T @ part
        products, folds = products.reshape(len(roles), groups, *products.shape[1:]), np.arange(FOLDS)[:, None]
        chosen = roles >> FOLDS == folds, roles >> folds & 1
        return cls(*(np.tensordot(each.astype(float), products, 1) for each in chosen))

    def only(self, columns: list[int]) -> "Moments":
        """The moments of these columns and y."""
        kept = np.array([*columns, -1])
        return Moments(self.products[:, :, kept[:, None], kept], self.apart[:, :, kept[:, None], kept])

    def merged(self, groups: Sequence[np.ndarray]) -> "Moments":
        """With a group for each of these selections of groups."""
        both = self.products, self.apart
        return Moments(
            *(np.stack([each[:, chosen].sum(axis=1) for chosen in groups], axis=1) for each in both)
        )

    def solve(self, penalty: float, prior: Floats | float = 0.0) -> Floats:
        """Ridge coefficients by fold and group, fitted apart from that fold and shrunk towards `prior`."""
        return _ridge(self.apart, penalty, prior)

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
