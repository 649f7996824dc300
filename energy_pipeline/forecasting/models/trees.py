"""Fitted decision trees as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints
from energy_pipeline.stable_ids import stable_id

BATCH = 30_000  # pairs of tree and row: enough to be worth a NumPy call, and few enough for the cache
LEVELS_AT_ONCE = 4  # between two searches for the rows that have reached a leaf


@stable_id("Trees")
@dataclass(frozen=True)
class Trees:
    """The nodes of all trees, in one numbering. A leaf's children are the leaf itself."""

    roots: Ints
    column: Ints
    threshold: Floats
    children: Ints  # by node: at or below the threshold, and above it

    @classmethod
    def of(cls, estimators: Sequence[Any]) -> Self:
        """From scikit-learn's trees."""
        trees = [estimator.tree_ for estimator in estimators]
        roots = np.cumsum([0, *(tree.node_count for tree in trees)])[:-1]
        children = []
        for root, tree in zip(roots, trees, strict=True):
            pairs = np.column_stack([tree.children_left, tree.children_right])
            children.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs))
        return cls(
            roots,
            np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int16),
            np.concatenate([tree.threshold for tree in trees]),
            np.concatenate(children).astype(np.int32),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        starts = np.cumsum([0, *(len(part.column) for part in parts)])
        return cls(
            np.concatenate([part.roots + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.threshold for part in parts]),
            np.concatenate([part.children + int(start) for part, start in zip(parts, starts, strict=False)]),
        )

    def leaves(self, x: Floats, dtype: type = np.float32) -> Ints:
        """The leaf that each row reaches, by tree and row. `dtype` is that in which the trees were grown."""
        flat: Floats = np.ascontiguousarray(x, dtype).ravel()
        column, children = self.column.astype(np.intp), self.children.astype(np.intp).ravel()
        found = np.repeat(self.roots.astype(np.intp), len(x))
        offsets = np.tile(np.arange(len(x)) * x.shape[1], len(self.roots))
        for start in range(0, len(found), BATCH):
            moving = np.arange(start, min(start + BATCH, len(found)))
            node, offset = found[moving], offsets[moving]
            while len(moving):
                for _ in range(LEVELS_AT_ONCE):
                    above = flat.take(offset + column.take(node)) > self.threshold.take(node)
                    node = children.take(2 * node + above)
                found[moving] = node
                inner = np.flatnonzero(children.take(2 * node) != node)
                moving, node, offset = moving.take(inner), node.take(inner), offset.take(inner)
        return found.reshape(len(self.roots), len(x))
