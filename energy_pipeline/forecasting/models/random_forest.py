"""The `random_forest` model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.sampling import best_of, sample, validation_rows
from energy_pipeline.forecasting.models.trees import Trees
from energy_pipeline.stable_ids import stable_id

TREES, TUNING_TREES = 60, 12
TREE_ROWS, TUNING_ROWS = 8_000, 4_000  # sampled anew for each tree
LEAF_ROWS = (5, 20)


@stable_id("RandomForest")
@dataclass(frozen=True)
class RandomForest(Estimator):
    """The mean of trees grown on random samples of the rows and columns (Breiman 2001)."""

    name = "random_forest"
    label = "random forest"

    trees: Trees
    values: Floats  # by node

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        is_validation = validation_rows(examples)
        training, validation = (
            sample(examples[~is_validation], TUNING_ROWS),
            sample(examples[is_validation], TUNING_ROWS),
        )
        leaf = best_of(
            LEAF_ROWS, lambda leaf: cls._grown(training, TUNING_TREES, leaf).predict(validation), validation
        )
        return cls._grown(examples.usable(), TREES, leaf)

    @classmethod
    def _grown(cls, rows: Examples, trees: int, leaf_rows: int) -> Self:
        from sklearn.ensemble import RandomForestRegressor

        forest = RandomForestRegressor(
            trees,
            min_samples_leaf=leaf_rows,
            max_features=max(len(rows.names) // 4, min(len(rows.names), 4)),
            max_samples=min(TREE_ROWS, len(rows)),
            random_state=0,
        ).fit(rows.x, rows.y, rows.weight)
        values = np.concatenate([tree.tree_.value.ravel() for tree in forest.estimators_])
        return cls(Trees.of(forest.estimators_), values.astype(np.float32))

    def predict(self, examples: Examples) -> Floats:
        return self.values[self.trees.leaves(examples.x)].mean(axis=0, dtype=float)
