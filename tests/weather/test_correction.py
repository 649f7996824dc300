from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.models.quantile_forest import QuantileForest
from energy_pipeline.forecasting.prediction.predicting import predict
from energy_pipeline.forecasting.training.candidates import Candidates
from energy_pipeline.forecasting.training.clustering import Clusters
from energy_pipeline.forecasting.training.fitting import TrainingConfig, fit_group
from energy_pipeline.forecasting.training.preparation import prepare
from energy_pipeline.site.forecasts import ForecastSettings
from tests.weather.town import simulate

FORECAST, LEVELS = ForecastSettings(issue="0 12 * * *", horizon="tomorrow"), Levels.of([0.5])


@pytest.fixture
def town():
    """The mill reads 2 degrees warm, and shows only half of the weather model's daily swing."""
    table = simulate(effect=False)
    swing = table["model"] - table["model"].rolling(25, center=True, min_periods=1).mean()
    return table.assign(s_mill=table["model"] + 2 - 0.5 * swing)


def context_of(upstream):
    history = upstream.histories["s_mill"]
    return ForecastContext(
        upstream.timeline,
        history,
        history.as_of(upstream.cutoff),
        upstream.weather_forecasts,
        upstream.cutoff,
    )


def forecast(upstream, models=None):
    """The fit, and its predictions for three weeks of March with their targets."""
    context, issues = context_of(upstream), pd.date_range("2023-03-05 12:00", periods=21, tz="UTC")
    [fit] = fit_group(
        [context],
        TrainingConfig(FORECAST, "UTC", LEVELS, Candidates(named=models, sensor=True)),
        [Clusters.single()],
        {},
    )
    index = ForecastIndex.at(issues, FORECAST, "UTC", upstream.timeline)
    return (
        fit,
        predict(fit, context.history, upstream.timeline, upstream.weather_forecasts, index, LEVELS),
        index.target,
    )


def test_each_learnt_correction_beats_the_plain_bias_correction(town, upstream_of):
    scores = forecast(upstream_of(town))[0].summary.scores
    assert (
        max(scores[name] for name in ("linear", "svr", "quantile_forest")) < 0.6 * scores["bias_correction"]
    )


@pytest.mark.parametrize("model", ["svr", "quantile_forest"])
def test_silent_sensor_keeps_its_correction_and_says_that_it_is_silent(town, upstream_of, model):
    silent = town.assign(s_mill=town["s_mill"][:"2023-03-01"])
    _, predictions, target = forecast(upstream_of(silent), (model,))
    assert set(predictions.fallback) == {"late readings"}
    assert np.abs(predictions.mean - town["s_mill"].to_numpy()[target]).mean() < 0.3


def test_new_sensor_gets_the_weather_forecast_plus_a_growing_share_of_its_bias(town, upstream_of):
    _, predictions, target = forecast(upstream_of(town.assign(s_mill=town["model"]["2023-03-03":] + 2)))
    assert set(predictions.fallback) == {"too little history"}
    added = predictions.mean - town["model"].to_numpy()[target]
    assert added[[0, -1]] == pytest.approx([2 * 2 / (2 + 3), 2 * 22 / (22 + 3)])


def test_weather_forecast_that_stops_short_is_carried_on_from_its_last_value(town, upstream_of):
    days = np.cos(2 * np.pi * town.index.hour / 24) + 8 * (town.index >= "2023-03-26")
    town = town.assign(s_mill=days + 2, model=np.where(town.index < "2023-03-26 20:00", days, np.nan))
    _, predictions, target = forecast(upstream_of(town))
    assert list(predictions.fallback[-5:]) == [None] + 4 * ["missing weather"]
    assert predictions.mean[-4:] == pytest.approx(town["s_mill"].to_numpy()[target[-4:]], abs=0.15)


def test_forests_quantiles_follow_a_spread_that_depends_on_an_input(town, upstream_of):
    rows = prepare(context_of(upstream_of(town)), FORECAST, "UTC", 10_000, Clusters.single()).examples
    random = np.random.default_rng(0)
    wide = random.random(len(rows)) < 0.5
    y = random.uniform(-1, 1, len(rows)) * np.where(wide, 3, 1)
    rows = replace(rows, names=("wide",), x=wide[:, None].astype(np.float32), y=y)
    quantiles = QuantileForest.fit(rows).quantiles(rows, np.array([0.1, 0.5, 0.9]))
    np.testing.assert_allclose(quantiles, np.where(wide, 3, 1)[:, None] * [-0.8, 0, 0.8], atol=0.25)
