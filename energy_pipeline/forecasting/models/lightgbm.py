"""The `lightgbm` model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.boosted_trees import BoostedTrees
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.stable_ids import stable_id

# One thread each: fits run side by side, and the result does not depend on the machine's cores.
DETERMINISTIC = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "seed": 0, "verbose": -1}
PARAMETERS = {
    "num_iterations": 200,
    "learning_rate": 0.06,
    "num_leaves": 31,
    "feature_fraction": 0.5,
    "lambda_l2": 10,
    "max_bin": 63,
    "bin_construct_sample_cnt": 10_000,
    "extra_trees": True,
}
# Random splits resist noise, but horizons of up to an hour depend on sharp thresholds that they would miss.
NOWCAST_PARAMETERS = {"extra_trees": False, "num_iterations": 120, "feature_fraction": 0.4}
# Wind has many features that are nearly alike, and a front that comes early makes a large error.
WIND_PARAMETERS = {
    "num_iterations": 320,
    "learning_rate": 0.07,
    "feature_fraction": 0.3,
    "objective": "huber",
    "alpha": 0.25,
}
WIND_FOLD_PARAMETERS = {"num_iterations": 130, "learning_rate": 0.16}
SQUARED_ERROR = {"objective": "l2"}  # Huber loss needs more trees than a lean fit or a cell's fit has
TREES_AFTER_PRIOR = 90  # the prior leaves less to learn
LEAF_READINGS = 30
FEW_ROWS = 5000  # for more, LightGBM itself is worth its import; both give the same numbers


@stable_id("LightGbm")
@dataclass(frozen=True)
class LightGbm(Estimator):
    """Gradient-boosted trees. One model serves all clusters and horizons, which are among its features."""

    name = "lightgbm"
    label = "boosted trees"
    overrides: ClassVar[dict[str, Any]] = {}

    trees: str  # LightGBM's own text format

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        return cls.fit_with(examples, cls.overrides)

    @classmethod
    def fit_for_fold(cls, examples: Examples) -> Self:
        has_many_trees = _parameters(examples.usable())["num_iterations"] == WIND_PARAMETERS["num_iterations"]
        return cls.fit_with(examples, (WIND_FOLD_PARAMETERS if has_many_trees else {}) | cls.overrides)

    @classmethod
    def fit_with(cls, examples: Examples, overrides: dict[str, Any]) -> Self:
        import lightgbm

        rows = examples.usable()
        return cls(lightgbm.train(_parameters(rows) | overrides, _dataset(rows)).model_to_string())

    @staticmethod
    def learning_curve(training: Examples, validation: Examples, leaves: int, trees: int) -> Floats:
        """The squared error on the `validation` rows after each tree."""
        import lightgbm

        parameters = _parameters(training) | SQUARED_ERROR | {"num_leaves": leaves, "num_iterations": trees}
        curves: dict[str, Any] = {}
        record = [lightgbm.record_evaluation(curves)]
        lightgbm.train(parameters, _dataset(training), valid_sets=[_dataset(validation)], callbacks=record)
        return np.array(curves["valid_0"]["l2"])

    def predict(self, examples: Examples) -> Floats:
        if len(examples) <= FEW_ROWS:
            return self.parsed.predict(examples.x)
        return self.booster.predict(examples.x, num_threads=1)

    @cached_property
    def booster(self) -> Any:
        import lightgbm

        return lightgbm.Booster(model_str=self.trees)

    @cached_property
    def parsed(self) -> BoostedTrees:
        return BoostedTrees.parse(self.trees)

    @classmethod
    def lean(cls) -> type[Estimator]:
        return LeanLightGbm


@stable_id("LeanLightGbm")
class LeanLightGbm(LightGbm):
    """30 trees with a higher learning rate, for sites with very many series."""

    overrides: ClassVar[dict[str, Any]] = SQUARED_ERROR | {
        "num_iterations": 30,
        "learning_rate": 0.17,
        "feature_fraction": 0.3,
        "max_bin": 127,
        "bin_construct_sample_cnt": 3000,
    }


def _parameters(rows: Examples) -> dict[str, Any]:
    leaf = {"min_data_in_leaf": round(min(LEAF_READINGS * rows.repeats, max(5, len(rows) / 50)))}
    usual = WIND_PARAMETERS if rows.context.history.kind == "wind" else {}
    parameters = (
        DETERMINISTIC | PARAMETERS | leaf | (NOWCAST_PARAMETERS if rows.hours_ahead.max() <= 1 else usual)
    )
    return parameters | ({} if rows.prior_quantiles is None else {"num_iterations": TREES_AFTER_PRIOR})


def _dataset(rows: Examples) -> Any:
    import lightgbm

    return lightgbm.Dataset(rows.x, rows.y, weight=rows.weight / rows.weight.mean())
