"""scikit-learn regressors under the model contract."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from lightgbm import LGBMRegressor
from sklearn.ensemble import ExtraTreesRegressor, VotingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.models.external import ExternalModel
from energy_pipeline.forecasting.models.regressor import estimator_of
from energy_pipeline.forecasting.training import archive
from tests.models.made_up import nrmse, rows


def fitted(regressor, examples):
    return ExternalModel.wrapping(estimator_of(regressor), "mine").fit(examples)


@pytest.mark.parametrize(
    "regressor", [LinearRegression, make_pipeline(StandardScaler(), make_pipeline(LinearRegression()))]
)
def test_weights_reach_a_regressor_and_the_last_step_of_a_pipeline(regressor):
    learnt, tested = (examples.with_columns(examples.names[:3]) for examples in rows())
    learnt = replace(learnt, weight=learnt.weight * np.random.default_rng(0).exponential(size=len(learnt)))
    usable = learnt.usable()
    root, x = np.sqrt(usable.weight), np.c_[usable.x, np.ones(len(usable))]
    coefficients = np.linalg.lstsq(x * root[:, None], usable.y * root)[0]
    expected = np.c_[tested.x, np.ones(len(tested))] @ coefficients
    np.testing.assert_allclose(fitted(regressor, learnt).predict(tested), expected, atol=1e-6)


@pytest.mark.parametrize(
    "regressor", [KNeighborsRegressor(), VotingRegressor([("k", KNeighborsRegressor())])]
)
def test_a_regressor_without_weights_learns_from_the_usable_rows(regressor):
    learnt, tested = rows()
    expected = KNeighborsRegressor().fit(learnt.usable().x.astype(float), learnt.usable().y)
    np.testing.assert_allclose(
        fitted(regressor, learnt).predict(tested), expected.predict(tested.x.astype(float))
    )


@pytest.mark.parametrize(
    "regressor",
    [
        make_pipeline(FunctionTransformer(lambda x: 2 * x), ExtraTreesRegressor(5, min_samples_leaf=20)),
        LGBMRegressor(n_estimators=30, n_jobs=1, verbose=-1),
    ],
)
def test_an_unseeded_regressor_gives_the_same_model_each_time_and_after_storing(regressor, tmp_path):
    learnt, tested = rows()
    archive.save(tmp_path / "model.npz", fitted(regressor, learnt))
    prediction = archive.load(tmp_path / "model.npz").predict(tested)
    np.testing.assert_array_equal(prediction, fitted(regressor, learnt).predict(tested))
    assert nrmse(prediction, tested.y) < 0.7
    assert all(value is None for key, value in regressor.get_params().items() if "random_state" in key)


class Faulty:
    def __init__(self, fault):
        self.fault = fault

    def fit(self, x, y):
        self.lock = threading.Lock() if self.fault == "lock" else None

    def predict(self, x):
        return np.zeros(3) if self.fault == "shape" else np.full(len(x), np.nan)


@pytest.mark.parametrize(
    ("fault", "message"), [("lock", "cannot be pickled"), ("shape", r"shape \(3,\)"), ("nan", "NaN")]
)
def test_a_model_that_breaks_the_contract_is_named(fault, message):
    learnt, tested = rows()
    with pytest.raises(InputError, match=f'"mine" .*{message}'):
        fitted(Faulty(fault), learnt).predict(tested)
