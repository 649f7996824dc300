from dataclasses import dataclass
from itertools import product

from energy_pipeline.forecast.data.arrays import Floats
from energy_pipeline.forecast.data.examples import Examples
from energy_pipeline.forecast.models.contract import Estimator
from energy_pipeline.forecast.models.kernels import Space
from energy_pipeline.forecast.models.sampling import best_of, held_out, in_batches, sample
from energy_pipeline.stable_ids import stable_id

MOST_ROWS, TRIAL_ROWS = 12_000, 1_000
DIMENSIONS = 8  # in many more, a search tree is no quicker than looking at every row
COUNTS = (10, 30, 100)
BATCH = 10_000


@stable_id("NearestNeighbours")
@dataclass(frozen=True)
class NearestNeighbours(Estimator):
    """The mean of the most similar past cases, weighed alike or by nearness (Kolokas et al. 2021)."""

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

        held = held_out(examples)
        learnt, tested = sample(examples[~held], MOST_ROWS), sample(examples[held], TRIAL_ROWS)
        choice = best_of(product(COUNTS, (False, True)), lambda c: fitted(learnt, *c).predict(tested), tested)
        return fitted(sample(examples, MOST_ROWS), *choice)

    def predict(self, examples: Examples) -> Floats:
        from scipy.spatial import KDTree

        tree = KDTree(self.points, leafsize=32)

        def batch(points: Floats) -> Floats:
            distances, nearest = tree.query(points, range(1, self.count + 1))
            say = (distances + 1e-6) ** -float(self.by_distance)
            return (say * self.y[nearest]).sum(axis=1) / say.sum(axis=1)

        return in_batches(batch, self.space(examples), BATCH)
