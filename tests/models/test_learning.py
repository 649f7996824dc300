"""What each family can learn that a linear model cannot."""

from dataclasses import replace

import numpy as np
import pytest

from energy_pipeline.forecasting.models.bilstm import BiLstm
from energy_pipeline.forecasting.models.lasso import Lasso, sparsest_fit
from energy_pipeline.forecasting.models.linear import Linear
from energy_pipeline.forecasting.models.lstm import Lstm
from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.forecasting.models.sampling import sample, validation_rows
from tests.models.made_up import HOURS, examples_of, fitted, history, nrmse, rows, split, turbine, wandering


def score(model, examples):
    training, test_set = split(examples)
    return nrmse(model.fit(training).predict(test_set), test_set.y)


@pytest.mark.parametrize(
    "name",
    [
        "mlp",
        "tuned_mlp",
        "elm",
        "svr",
        "gaussian_process",
        "kernel_regression",
        "nearest_neighbours",
        "random_forest",
    ],
)
def test_learns_the_product_of_two_inputs(name):
    one, other = np.random.default_rng(0).uniform(-1, 1, (2, len(HOURS)))
    examples = examples_of(history(one * other), {"one": one, "other": other})
    assert score(Linear, examples) > 0.95
    assert score(MODELS[name], examples) < 0.6


def test_lstm_learns_that_a_swing_either_way_is_followed_by_a_rise():
    # Six hours back is older than the readings that the output layers get, so the LSTM must carry it.
    values = np.random.default_rng(0).uniform(0, 2, len(HOURS))
    values[::2] = 2 * np.abs(np.roll(values, 5)[::2] - 1)
    examples = examples_of(history(values), horizon=1)
    examples = examples[examples.target % 2 == 0]
    assert score(Lasso, examples) > 0.95
    assert score(Lstm, examples) < 0.6


def test_bilstm_reads_the_hours_before_and_after_even_where_their_own_readings_are_masked():
    gust = wandering(0, memory=0)
    examples = examples_of(history(np.roll(gust, 1).clip(0) + np.roll(gust, -1).clip(0)), {"gust": gust})
    odd = (examples.hour % 2 == 1) & (examples.hour < 23)
    training, test_set = split(replace(examples, weight=1.0 * odd, y=np.where(odd, examples.y, np.nan)))
    scored = test_set.weight > 0
    assert nrmse(Linear.fit(training).predict(test_set)[scored], test_set.y[scored]) > 0.95
    assert nrmse(BiLstm.fit(training).predict(test_set)[scored], test_set.y[scored]) < 0.6


def test_wind_ensemble_is_the_mean_of_the_studys_four_and_beats_a_linear_model():
    ensemble, test_set = fitted("wind_ensemble"), rows()[1]
    assert [member.name for member in ensemble.members] == [
        "random_forest",
        "lightgbm",
        "tuned_mlp",
        "bilstm",
    ]
    total = sum(member.predict(test_set) for member in ensemble.members)
    np.testing.assert_allclose(ensemble.predict(test_set), total / 4)
    assert nrmse(total / 4, test_set.y) < 0.85 * nrmse(fitted("linear").predict(test_set), test_set.y)


def test_lasso_finds_the_two_lags_that_made_the_series():
    values = np.random.default_rng(0).normal(size=len(HOURS))
    for hour in HOURS[168:]:
        values[hour] += 0.4 * values[hour - 1] + 0.5 * values[hour - 168]
    lasso = Lasso.fit(examples_of(history(values), horizon=1))
    slopes = dict(zip(lasso.lags.tolist(), lasso.slopes[0], strict=True))
    assert slopes.pop(1) == pytest.approx(0.4, abs=0.1)
    assert slopes.pop(168) == pytest.approx(0.5, abs=0.1)
    assert np.count_nonzero(list(slopes.values())) < 10


def test_one_standard_error_rule_drops_a_column_whose_gain_is_within_the_noise():
    random = np.random.default_rng(0)
    x = random.normal(size=(2000, 2))
    slopes, intercept = sparsest_fit(x, 3 + x @ [1, 0.06] + random.normal(size=2000), np.ones(2000))
    assert slopes[0] > 0.7
    assert slopes[1] == 0
    assert intercept == pytest.approx(3, abs=0.1)


def test_validation_set_is_a_fifth_of_the_days_taken_whole():
    examples = turbine()
    by_day = validation_rows(examples).reshape(-1, 24)
    assert (by_day == by_day[:, :1]).all()
    assert by_day.mean() == pytest.approx(0.2, abs=0.02)


def test_capped_sample_spans_the_whole_history():
    sampled = sample(turbine(), 300)
    assert len(sampled) == pytest.approx(300, abs=1)
    assert len(np.unique(sampled.target // (24 * 7))) == 11
