"""Every registered model keeps the promises of `Estimator`."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.forecasting.training import archive
from tests.models.made_up import fitted, nrmse, rows

each_model = pytest.mark.parametrize("name", MODELS)


@each_model
def test_predicts_a_finite_number_for_each_row_even_for_extreme_features(name):
    test_set = rows()[1]
    for examples in (test_set, replace(test_set, x=test_set.x * 1e6), test_set[np.arange(1)]):
        prediction = fitted(name).predict(examples)
        assert prediction.shape == (len(examples),)
        assert np.isfinite(prediction).all()


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"naive", "prior", "typical_day", "lasso", "lstm"}))
def test_model_that_reads_the_weather_learns_the_power_curve(name):
    test_set = rows()[1]
    assert nrmse(fitted(name).predict(test_set), test_set.y) < 0.7


@each_model
def test_fit_in_a_thread_with_nonsense_in_the_masked_rows_gives_the_same_model(name):
    training, test_set = rows()
    spoilt = replace(training, y=np.where(training.weight > 0, training.y, 1e6))
    with ThreadPoolExecutor(1) as pool:
        again = pool.submit(MODELS[name].quick().fit, spoilt).result()
    np.testing.assert_array_equal(again.predict(test_set), fitted(name).predict(test_set))


@each_model
def test_issue_gets_the_same_prediction_alone_as_among_others(name):
    test_set = rows()[1]
    one = test_set.issued == test_set.issued[100]
    together = fitted(name).predict(test_set)[one]
    np.testing.assert_allclose(fitted(name).predict(test_set[one]), together, atol=1e-9)


@each_model
def test_prediction_reads_nothing_measured_after_the_issue(name):
    test_set = rows()[1]
    one = test_set[test_set.issued == test_set.issued[100]]
    context = one.context

    def cut(values):
        return np.where(np.arange(len(values)) > one.last[0], 1e6, values)

    sensors = {q: replace(s, measured=cut(s.measured)) for q, s in context.history.sensors.items()}
    history = replace(context.history, measured=cut(context.values), sensors=sensors)
    lacks_weather = replace(
        one, y=one.y * np.nan, context=replace(context, history=history, values=history.measured)
    )
    np.testing.assert_array_equal(fitted(name).predict(lacks_weather), fitted(name).predict(one))


@each_model
def test_a_few_rows_that_never_vary_are_learnt_without_failing(name):
    few = rows()[0].usable()[np.arange(6)]
    context = replace(few.context, values=np.zeros_like(few.context.values))
    few = replace(few, x=0 * few.x, y=np.zeros(len(few)), context=context)
    np.testing.assert_allclose(MODELS[name].quick().fit(few).predict(few), 0, atol=1e-6)


PREDICTING = """
import sys
from pathlib import Path
import numpy as np
from energy_pipeline.forecasting.training import archive
from energy_pipeline.forecasting.models import registry
from tests.models.made_up import split, turbine

models = archive.load(Path(sys.argv[1]))
np.savez(sys.argv[2], **{name: model.predict(split(turbine())[1]) for name, model in models.items()})
assert "tensorflow" not in sys.modules
"""


def test_stored_models_predict_the_same_in_a_process_that_never_imports_tensorflow(tmp_path, pytestconfig):
    archive.save(tmp_path / "models.npz", {name: fitted(name) for name in MODELS})
    command = [sys.executable, "-c", PREDICTING, tmp_path / "models.npz", tmp_path / "predictions.npz"]
    subprocess.run(command, check=True, cwd=pytestconfig.rootpath)
    with np.load(tmp_path / "predictions.npz") as predictions:
        for name in MODELS:
            np.testing.assert_allclose(predictions[name], fitted(name).predict(rows()[1]), atol=1e-9)
