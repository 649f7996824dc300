"""Quantiles of the error, from out-of-sample errors in similar cases."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.models.trees import Trees
from energy_pipeline.stable_ids import stable_id

LEAF_ROWS = 150
# The number of trees, and of rows sampled to grow each. Leaf quantiles are then taken from all rows.
FOREST_SIZE, LEAN_FOREST_SIZE = (16, 12_000), (8, 4_000)
SHAPE_LEVELS = (0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97)


@stable_id("ErrorForest")
@dataclass(frozen=True)
class ErrorForest:
    """A random forest whose leaves hold the error quantiles of similar forecasts.

    Kolokas et al. (2021) keep quantiles for each cluster, horizon and time of day. Here trees split on those
    and on other predictors of uncertainty, and only where the errors differ and enough of them remain. As in
    Athey et al. (2019), a split may follow the errors' shape as well as their size.
    """

    trees: Trees
    quantiles: Floats  # by node and level

    @classmethod
    def fit(
        cls,
        cases: Floats,
        errors: Floats,
        levels: Floats,
        repeats: float,
        trees: int = 0,
        *,
        lean: bool = False,
    ) -> Self:
        """Fits the quantiles of `errors` at `levels`. `cases` has a row of predictors for each error.

        `repeats` is the mean number of rows that forecast the same reading. Leaves grow with its square root.
        """
        from sklearn.ensemble import RandomForestRegressor

        count, growing_rows = LEAN_FOREST_SIZE if lean else FOREST_SIZE
        share = min(0.7, growing_rows / len(errors))
        leaf_rows = min(LEAF_ROWS * np.sqrt(repeats), len(errors) / 3)
        forest = RandomForestRegressor(
            trees or count,
            min_samples_leaf=max(1, round(leaf_rows * share * 0.75)),
            max_features=0.5,
            max_samples=max(1, round(share * len(errors))),
            random_state=0,
        )
        cases = cases.astype(np.float32)
        forest.fit(cases, errors[:, None] > np.quantile(errors, SHAPE_LEVELS))
        grown = Trees.of(forest.estimators_)
        order = np.argsort(errors)
        leaves = forest.apply(cases[order]).T + grown.roots[:, None]
        return cls(grown, _leaf_quantiles(leaves, errors[order], levels, len(grown.column)))

    @classmethod
    def mean_of(cls, forests: Sequence[Self], levels: int) -> Self:
        """One forest of all their trees, with their first `levels` levels."""
        quantiles = np.concatenate([forest.quantiles[:, :levels] for forest in forests])
        return cls(Trees.joined([forest.trees for forest in forests]), quantiles)

    def __call__(self, cases: Floats) -> Floats:
        """Error quantiles by row and level. They are means of ascending quantiles, so they never cross."""
        leaves = self.trees.leaves(cases)
        total = np.zeros((len(cases), self.quantiles.shape[1]))
        for tree in leaves:
            total += self.quantiles.take(tree, axis=0)
        return total / len(leaves)


def _leaf_quantiles(leaves: np.ndarray, ascending: Floats, levels: Floats, nodes: int) -> Floats:
    table = np.zeros((nodes, len(levels)), np.float32)
    for leaf_of_row in leaves:
        errors = ascending[np.argsort(leaf_of_row, kind="stable")]
        found, counts = np.unique(leaf_of_row, return_counts=True)
        # Rank level * (n + 1) leaves that share of new errors below it, even in a small leaf.
        rank = np.clip(levels * (counts[:, None] + 1) - 1, 0, counts[:, None] - 1)
        table[found] = np.interp((np.cumsum(counts) - counts)[:, None] + rank, np.arange(len(errors)), errors)
    return table
