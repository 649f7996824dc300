"""A scikit-learn regressor under the model contract."""

import re
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator


@dataclass(frozen=True)
class SklearnRegressor(Estimator):
    """`estimator_of` makes a subclass for each regressor.

    The regressor gets a plain array, because LightGBM refuses the colons in the columns' names.
    """

    template: ClassVar[Any]  # unfitted

    regressor: Any

    @classmethod
    def fit(cls, examples: Examples) -> "SklearnRegressor":
        from sklearn.base import clone

        rows, regressor = examples.usable(), clone(cls.template, safe=False)
        weights = dict.fromkeys(_weight_parameter(regressor), rows.weight / rows.weight.mean())
        try:
            regressor.fit(rows.x.astype(float), rows.y.copy(), **weights)
        except (TypeError, ValueError) as error:
            # An ensemble such as VotingRegressor takes weights, and passes them to members that may not.
            if not (weights and re.search("sample.weight", str(error))):
                raise
            regressor = clone(cls.template, safe=False)
            regressor.fit(rows.x.astype(float), rows.y.copy())
        return SklearnRegressor(regressor)

    def predict(self, examples: Examples) -> Floats:
        return np.ravel(self.regressor.predict(examples.x.astype(float)))


def estimator_of(given: Any) -> type[Estimator]:
    """The model for an `Estimator` subclass, a regressor, or a class or function that makes a regressor.

    Raises TypeError for anything else.
    """
    if isinstance(given, type) and issubclass(given, Estimator):
        if missing := sorted(given.__abstractmethods__):
            raise TypeError(f"{given.__name__} does not define {' and '.join(missing)}")
        return given
    if isinstance(given, Estimator):
        raise TypeError(f"it is an instance of {type(given).__name__}, where the class itself is needed")
    is_factory = isinstance(given, type) or (callable(given) and not hasattr(given, "fit"))
    template = _seeded_clone(_checked(given() if is_factory else given))
    return type(SklearnRegressor.__name__, (SklearnRegressor,), {"template": template})


def _checked(regressor: Any) -> Any:
    from sklearn.base import BaseEstimator
    from sklearn.utils import get_tags

    name = type(regressor).__name__
    if missing := [method for method in ("fit", "predict") if not hasattr(regressor, method)]:
        raise TypeError(f"{name} is not a regressor, since it has no method {' or '.join(missing)}")
    kind = get_tags(regressor).estimator_type if isinstance(regressor, BaseEstimator) else None
    if kind not in ("regressor", None):
        raise TypeError(f"{name} is not a regressor but a {kind.replace('_', ' ')}")
    return regressor


def _seeded_clone(regressor: Any) -> Any:
    """Each `random_state` that was left open is set, so that the same examples give the same model."""
    from sklearn.base import clone

    copy = clone(regressor, safe=False)
    parameters = copy.get_params() if hasattr(copy, "get_params") else {}
    unset = [key for key, value in parameters.items() if key.endswith("random_state") and value is None]
    if unset:
        copy.set_params(**dict.fromkeys(unset, 0))
    return copy


def _weight_parameter(regressor: Any) -> list[str]:
    """The keyword by which `fit` takes the rows' weights, if there is one."""
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(regressor, Pipeline):
        step, last = regressor.steps[-1]
        return [f"{step}__{name}" for name in _weight_parameter(last)]
    return ["sample_weight"] if has_fit_parameter(regressor, "sample_weight") else []
