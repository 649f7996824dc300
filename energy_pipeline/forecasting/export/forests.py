"""Decision trees as ONNX's tree ensemble."""

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.export.graph import GraphValue
from energy_pipeline.forecasting.models.trees import Trees


def sum_of_trees(x: GraphValue, trees: Trees, values: Floats) -> GraphValue:
    """For each row, the sum over trees of its leaf's value. `values` is by node, or by node and output."""
    values = values.reshape(len(values), -1)
    nodes = np.arange(len(trees.column))
    tree = np.searchsorted(trees.roots, nodes, side="right") - 1
    within, children = nodes - trees.roots[tree], trees.children - trees.roots[tree, None]
    leaf = children[:, 0] == within
    leaves, targets = np.nonzero(leaf[:, None] & np.ones_like(values, bool))
    return x.apply(
        "TreeEnsembleRegressor",
        domain="ai.onnx.ml",
        n_targets=values.shape[1],
        nodes_treeids=tree.tolist(),
        nodes_nodeids=within.tolist(),
        nodes_modes=np.where(leaf, "LEAF", "BRANCH_LEQ").tolist(),
        nodes_featureids=trees.column.tolist(),
        nodes_values=_rounded_down(trees.threshold).tolist(),
        nodes_truenodeids=np.where(leaf, 0, children[:, 0]).tolist(),
        nodes_falsenodeids=np.where(leaf, 0, children[:, 1]).tolist(),
        target_treeids=tree[leaves].tolist(),
        target_nodeids=within[leaves].tolist(),
        target_ids=targets.tolist(),
        target_weights=values[leaves, targets].tolist(),
    )


def _rounded_down(thresholds: Floats) -> Floats:
    """Rounds down to 32 bits, so that every 32-bit input stays on its side of the threshold."""
    nearest = thresholds.astype(np.float32)
    return np.where(nearest > thresholds, np.nextafter(nearest, np.float32(-np.inf)), nearest)
