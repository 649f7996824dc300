"""A LightGBM model's trees as plain arrays, which predict without that library's slow import."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.models.trees import Trees

KEYS = ("num_leaves", "split_feature", "threshold", "left_child", "right_child", "leaf_value")
TREE = re.compile("(?:\n.*)*?".join(f"\n{key}=(.*)" for key in KEYS))


@dataclass(frozen=True)
class BoostedTrees:
    """Regression trees with numeric splits, for inputs that have no missing value."""

    trees: Trees
    values: Floats  # by node

    @classmethod
    def parse(cls, text: str) -> Self:
        """From LightGBM's text format. Each tree's splits are numbered first, and then its leaves."""
        lines = dict(zip(KEYS, zip(*TREE.findall(text), strict=True), strict=True))

        def joined(key: str, dtype: type = int) -> np.ndarray:
            return np.fromstring(" ".join(filter(None, lines[key])), dtype, sep=" ")

        splits = joined("num_leaves") - 1
        sizes = 2 * splits + 1
        roots, nodes = np.cumsum(sizes) - sizes, np.arange(sizes.sum())
        is_split = nodes < np.repeat(roots + splits, sizes)
        column, (threshold, values) = np.zeros_like(nodes), np.zeros((2, len(nodes)))
        column[is_split], threshold[is_split] = joined("split_feature"), joined("threshold", float)
        values[~is_split] = joined("leaf_value", float)
        children, root, count = np.column_stack([nodes, nodes]), roots.repeat(splits), splits.repeat(splits)
        for side, child in enumerate(map(joined, ("left_child", "right_child"))):
            children[is_split, side] = root + np.where(child < 0, count + ~child, child)  # ~n is leaf n
        return cls(Trees(roots, column, threshold, children), values)

    def predict(self, x: Floats) -> Floats:
        """Adds the trees up in order, as LightGBM does, so that the last digit is the same too."""
        return self.values[self.trees.leaves(x, np.float64)].cumsum(axis=0)[-1]
