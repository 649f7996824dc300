"""The `nearest_neighbours` model."""

from dataclasses import dataclass
from itertools import product

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.kernels import Space
from energy_pipeline.forecasting.models.sampling import best_of, in_batches, sample, validation_rows
from energy_pipeline.stable_ids import stable_id

MAX_ROWS, TUNING_ROWS = 12_000, 1_000
DIMENSIONS = 8  # with many more, a k-d tree is no quicker than brute force
COUNTS = (10, 30, 100)
BATCH = 10_000


@stable_id("NearestNeighbours")
@dataclass(frozen=True)
class NearestNeighbours(Estimator):
    """The mean of the nearest rows, weighted equally or by inverse distance (Kolokas et al. 2021)."""

    name = "nearest_neighbours"
    label = "nearest neighbours"

    space: Space
    points: Floats
    y: Floats
    count: int
    by_distance: bool

    @classmethod
    def fit(cls, examples: Examples) -> "NearestNeighbours":
        space = Space.fit(examples, DIMENSIONS)

        def fitted(rows: Examples, count: int, by_distance: bool) -> "NearestNeighbours":
            return cls(space, space(rows), rows.y, min(count, len(rows)), by_distance)

        is_validation = validation_rows(examples)
        training, validation = (
            sample(examples[~is_validation], MAX_ROWS),
            sample(examples[is_validation], TUNING_ROWS),
        )
        choice = best_of(
            product(COUNTS, (False, True)), lambda c: fitted(training, *c).predict(validation), validation
        )
        return fitted(sample(examples, MAX_ROWS), *choice)

    def predict(self, examples: Examples) -> Floats:
        from scipy.spatial import KDTree

        tree = KDTree(self.points, leafsize=32)

        def batch(points: Floats) -> Floats:
            distances, nearest = tree.query(points, range(1, self.count + 1))
            weights = (distances + 1e-6) ** -float(self.by_distance)
            return (weights * self.y[nearest]).sum(axis=1) / weights.sum(axis=1)

        return in_batches(batch, self.space(examples), BATCH)
