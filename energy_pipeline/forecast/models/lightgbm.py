from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

from energy_pipeline.forecast.data.arrays import Floats
from energy_pipeline.forecast.data.examples import Examples
from energy_pipeline.forecast.models.contract import Estimator
from energy_pipeline.stable_ids import stable_id

# One thread each: fits run side by side, and the result does not depend on the machine's cores.
REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "seed": 0, "verbose": -1}
SETTINGS = {
    "num_iterations": 200,
    "learning_rate": 0.06,
    "num_leaves": 31,
    "feature_fraction": 0.5,
    "lambda_l2": 10,
    "max_bin": 63,
    "extra_trees": True,
}
# Random cuts guard against noise, but the next hour hangs on sharp thresholds that they would miss.
NOWCAST = {"extra_trees": False, "num_iterations": 120, "feature_fraction": 0.4}
LEAF_READINGS = 30


@stable_id("LightGbm")
@dataclass(frozen=True)
class LightGbm(Estimator):
    """Gradient-boosted trees, shared by all clusters and horizons, which they take as inputs."""

    name = "lightgbm"
    label = "boosted trees"
    shortcuts: ClassVar[dict[str, Any]] = {}

    trees: str  # LightGBM's own text format

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        import lightgbm

        rows = examples.usable()
        leaf = {"min_data_in_leaf": round(min(LEAF_READINGS * rows.repeats, max(5, len(rows) / 50)))}
        settings = SETTINGS | leaf | (NOWCAST if rows.hours_ahead.max() <= 1 else {}) | cls.shortcuts
        data = lightgbm.Dataset(rows.x, rows.y, weight=rows.weight / rows.weight.mean())
        return cls(lightgbm.train(REPEATABLE | settings, data).model_to_string())

    def predict(self, examples: Examples) -> Floats:
        return self.booster.predict(examples.x, num_threads=1)

    @cached_property
    def booster(self) -> Any:
        import lightgbm

        return lightgbm.Booster(model_str=self.trees)

    @classmethod
    def lean(cls) -> type[Estimator]:
        return LeanLightGbm


@stable_id("LeanLightGbm")
class LeanLightGbm(LightGbm):
    """A few trees, in long steps."""

    shortcuts: ClassVar[dict[str, Any]] = {
        "num_iterations": 30,
        "learning_rate": 0.17,
        "feature_fraction": 0.3,
        "max_bin": 127,
        "bin_construct_sample_cnt": 3000,
    }
