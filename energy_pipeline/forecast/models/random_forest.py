from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecast.data.arrays import Floats
from energy_pipeline.forecast.data.examples import Examples
from energy_pipeline.forecast.models.contract import Estimator
from energy_pipeline.forecast.models.sampling import best_of, held_out, sample
from energy_pipeline.forecast.models.trees import Trees
from energy_pipeline.stable_ids import stable_id

TREES, TRIAL_TREES = 60, 12
TREE_ROWS, TRIAL_ROWS = 8_000, 4_000  # each tree draws its own
LEAF_ROWS = (5, 20)


@stable_id("RandomForest")
@dataclass(frozen=True)
class RandomForest(Estimator):
    """The mean of trees that each saw other rows and columns (Breiman 2001)."""

    name = "random_forest"
    label = "random forest"

    trees: Trees
    values: Floats  # by node

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        held = held_out(examples)
        learnt, tested = sample(examples[~held], TRIAL_ROWS), sample(examples[held], TRIAL_ROWS)
        leaf = best_of(LEAF_ROWS, lambda leaf: cls._grown(learnt, TRIAL_TREES, leaf).predict(tested), tested)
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
