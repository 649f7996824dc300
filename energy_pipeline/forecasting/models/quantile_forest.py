"""The `quantile_forest` model."""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.kernels import Trend
from energy_pipeline.forecasting.models.sampling import sample
from energy_pipeline.forecasting.models.trees import Trees
from energy_pipeline.stable_ids import stable_id

TREES = 16
MAX_ROWS = 2_500
LEAF_ROWS = 25
BINS = 32
# The mean of these quantiles is a trimmed mean. It leaves out the tails, where a cheap sensor's glitches lie.
EVEN_LEVELS = np.linspace(0.025, 0.975, 20)


@stable_id("QuantileForest")
@dataclass(frozen=True)
class QuantileForest(Estimator):
    """A quantile regression forest (Meinshausen 2006): each leaf keeps the distribution of its rows.

    The trees split at random thresholds (Geurts et al. 2006), which is quicker and smoother. They fit
    the residuals of a linear trend, because trees alone cannot extrapolate beyond the training weather.
    """

    name = "quantile_forest"
    label = "quantile regression forest"

    trend: Trend
    trees: Trees
    counts: Ints  # of rows, by node and bin
    values: Floats  # by bin, ascending: the mean of its rows

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        from sklearn.tree import ExtraTreeRegressor

        trend, rows = Trend.fit(examples), sample(examples, MAX_ROWS)
        x, residuals = np.asfortranarray(rows.x, np.float32), rows.y - trend(rows)
        grown = [
            ExtraTreeRegressor(min_samples_leaf=LEAF_ROWS, max_features=0.5, random_state=seed).fit(
                x, residuals, rows.weight, check_input=False
            )
            for seed in range(TREES)
        ]
        trees = Trees.of(grown)
        edges = np.quantile(residuals, np.arange(1, BINS) / BINS)
        _, bins = np.unique(np.searchsorted(edges, residuals), return_inverse=True)
        values = np.bincount(bins, residuals) / np.bincount(bins)
        cells = trees.leaves(x) * len(values) + bins
        counts = np.bincount(cells.ravel(), minlength=len(trees.column) * len(values))
        return cls(trend, trees, counts.reshape(-1, len(values)).astype(np.uint16), values)

    def quantiles(self, examples: Examples, levels: Floats) -> Floats:
        """Quantiles by row and level, of the mixture of the leaves that the row reaches."""
        counted = self.counts.cumsum(axis=1, dtype=np.float32)
        below = counted / np.maximum(counted[:, -1:], 1)
        mixed = reduce(np.add, (below[leaves] for leaves in self.trees.leaves(examples.x)))
        mixed /= len(self.trees.roots)
        bins = np.column_stack([(mixed[:, :-1] < level).sum(axis=1) for level in levels])
        return self.trend(examples)[:, None] + self.values[bins]

    def predict(self, examples: Examples) -> Floats:
        return self.quantiles(examples, EVEN_LEVELS).mean(axis=1)
