"""The two-stage model, on a made-up turbine behind a hill."""

from dataclasses import replace
from functools import cache

import numpy as np

from energy_pipeline.forecasting.models.linear import Linear
from energy_pipeline.forecasting.models.two_stage import TwoStage
from energy_pipeline.forecasting.networks.refiner import Refiner, sensor_readings
from tests.models.made_up import CAPACITY, nrmse, split, turbine, with_history


@cache
def tuned():
    return TwoStage.fit(split(turbine())[0])


def test_refiner_learns_the_turbines_own_weather():
    test_set = split(turbine())[1]
    refined, measured = tuned().weather.predict(test_set), sensor_readings(test_set)
    assert nrmse(test_set.column("wind"), measured["wind_speed"]) > 0.6
    assert nrmse(refined["wind_speed"], measured["wind_speed"]) < 0.3
    assert nrmse(refined["temperature"], measured["temperature"]) < 0.1


def test_refined_direction_is_right_on_both_sides_of_north():
    test_set = split(turbine())[1]
    refined, measured = (
        tuned().weather.predict(test_set)["wind_direction"],
        sensor_readings(test_set)["wind_direction"],
    )
    turn = (refined - measured + 180) % 360 - 180
    assert np.abs(turn[measured > 350]).max() < 10
    assert np.abs(turn[measured < 10]).max() < 10
    assert ((refined >= 0) & (refined <= 360)).all()


def test_two_stages_halve_a_linear_models_error_behind_a_hill():
    training, test_set = split(turbine())
    linear = nrmse(Linear.fit(training).predict(test_set), test_set.y)
    assert nrmse(tuned().predict(test_set), test_set.y) < 0.6 * linear


def test_tuning_rejects_a_refiner_with_too_few_units():
    assert Refiner.fit(split(turbine())[0], [("sgdm", 1), ("adam", 8), ("rmsprop", 1)]).units == 8


def test_out_of_fold_weather_is_the_same_whatever_the_sensors_read_in_that_fold():
    training = split(turbine())[0]
    fold, anemometer = training.folds() == 0, training.context.history.sensors["wind_speed"]
    wrong = anemometer.measured.copy()
    wrong[training.target[fold]] += 20
    refiner = replace(tuned().weather, units=2)
    before, after = (
        refiner.out_of_fold(with_history(training, sensors={"wind_speed": sensor}))["wind_speed"]
        for sensor in (anemometer, replace(anemometer, measured=wrong))
    )
    np.testing.assert_array_equal(before[fold], after[fold])
    assert (after - before)[~fold].mean() > 1


def test_sensor_readings_that_arrive_after_the_cutoff_are_not_learnt_from():
    examples = turbine()
    anemometer = examples.context.history.sensors["wind_speed"]
    late = replace(anemometer, known_at=anemometer.known_at + 48 * 3600)
    speed = sensor_readings(with_history(examples, sensors={"wind_speed": late}))["wind_speed"]
    assert np.isnan(speed[-48:]).all()
    assert np.isfinite(speed[:-48]).all()


def test_own_use_is_learnt_from_the_same_sensors():
    examples = turbine()
    heating_in_a_calm = 10 * np.exp(-examples.y * CAPACITY / 200)
    training, test_set = split(replace(examples, y=heating_in_a_calm, scale=np.ones(len(examples))))
    assert nrmse(TwoStage.quick().fit(training).predict(test_set), test_set.y) < 0.45


def test_series_without_sensors_does_not_suit_the_model_but_can_be_fitted():
    training, test_set = split(with_history(turbine(), sensors={}))
    assert TwoStage.suits(turbine())
    assert not TwoStage.suits(training)
    assert nrmse(TwoStage.quick().fit(training).predict(test_set), test_set.y) < 0.7
