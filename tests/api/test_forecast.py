import tempfile

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import energy_pipeline as ep
from tests.made_up import HOUR, ZONE, demand, forecasts, hours, replay, temperature, utc, write_site

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = hours("2023-03-01", "2023-03-29 07:00")  # all in one month, and through a change of the clocks
READINGS = pd.Series(demand(TIMES).round(3), TIMES)
AHEAD = hours("2023-03-29 07:00", "2023-03-30 07:00")
WEATHER = pd.DataFrame({"temperature": temperature(TIMES.union(AHEAD))}, TIMES.union(AHEAD))


def forecast(readings=READINGS, horizon="24h", **arguments):
    return ep.forecast(readings, horizon, **{"timezone": ZONE, "models": ["linear"]} | arguments)


def test_it_learns_from_the_running_month_and_its_weather_and_starts_where_the_readings_end():
    found = forecast(weather=WEATHER, models=None)
    assert list(found.index) == list(AHEAD)
    assert list(found) == ["mean", "q0.025", "q0.1", "q0.25", "q0.5", "q0.75", "q0.9", "q0.975"]
    assert np.abs(found["mean"] - demand(AHEAD, noise=0)).mean() < 0.4
    assert (np.diff(found.iloc[:, 1:]) > 0).all()


def test_it_is_the_forecast_of_a_site_with_the_same_readings_and_their_fault(tmp_path):
    times = hours("2023-03-01", "2023-03-31 22:00")
    readings = pd.Series(demand(times).round(3), times, name="home")
    readings.iloc[-30] = -500
    daily = {"day": {"issue": "0 0 * * *", "horizon": "24h"}}
    project = write_site(tmp_path, readings.to_frame(), forecasts=daily, models=["linear"], country="DE")
    replay(project, at=utc("2023-03-31 22:00"))
    with pytest.warns(UserWarning, match='1 values are impossible .* kind="net"'):
        found = forecast(readings, latitude=48.1, longitude=11.6, country="DE")
    expected = forecasts(project, "series = 'home'")
    np.testing.assert_allclose(found[["mean", "q0.1", "q0.975"]], expected[["mean", 0.1, 0.975]])


def test_untidy_readings_give_the_forecast_of_their_tidy_form():
    tidy = READINGS.drop(TIMES[100:130])
    untidy = READINGS.reindex(TIMES.union(AHEAD)).mask(lambda s: s.index.isin(TIMES[100:130]))
    untidy.iloc[100] = np.inf
    untidy = pd.concat([READINGS[200:203] + 9, untidy.sample(frac=1, random_state=0), READINGS[:2] * np.nan])
    with pytest.warns(UserWarning) as caught:
        found = forecast(untidy.tz_convert(ZONE).tz_localize(None).astype("Float64").to_frame())
    assert [str(warning.message)[:27] for warning in caught] == [
        "readings: 1 infinite values",
        "readings: 3 times come twic",
    ]
    pd.testing.assert_frame_equal(found, forecast(tidy.tz_convert(ZONE), timezone=None))


def test_readings_that_end_within_the_hour_that_autumn_repeats_go_on_from_there():
    times = hours("2023-10-14", "2023-10-29 01:00")
    found = forecast(pd.Series(demand(times), times.tz_convert(ZONE).tz_localize(None)))
    assert list(found.index) == list(hours("2023-10-29 01:00", "2023-10-30 01:00"))
    assert found.notna().all(axis=None)


def test_too_little_history_gives_the_priors_forecast_and_says_so_with_the_other_doubts():
    minutes = pd.date_range("2090-01-01", periods=3 * 1440, freq="min")
    with pytest.warns(UserWarning) as caught:
        found = ep.forecast(pd.Series(1.0 + minutes.minute % 7, minutes), pd.Timedelta(minutes=10))
    assert list(found.index) == list(pd.date_range("2090-01-04", periods=10, freq="min", tz="UTC"))
    np.testing.assert_allclose(found["mean"], [1, 2, 3, 4, 5, 6, 7, 1, 2, 3], atol=0.3)
    no_zone, future, fallback = (str(warning.message) for warning in caught)
    assert "timezone=" in no_zone and "in the future" in future
    assert "fallback" in fallback and "too little history" in fallback


def test_daily_readings_are_forecast_by_local_days():
    days = pd.date_range("2023-01-01", "2023-03-24", freq="D", tz=ZONE)
    noise = np.random.default_rng(0).normal(0, 0.1, len(days))
    found = forecast(pd.Series(np.where(days.day_of_week < 5, 10, 6) + noise, days), "4d")
    assert list(found.index) == list(pd.date_range("2023-03-25", periods=4, freq="D", tz=ZONE))
    np.testing.assert_allclose(found["mean"], [6, 6, 10, 10], atol=1)


def test_uneven_times_are_resampled_and_tomorrow_ends_with_the_next_local_day():
    late = pd.to_timedelta(np.random.default_rng(0).integers(1, 40, len(TIMES)), "s")
    with pytest.warns(UserWarning, match="resampled"):
        found = forecast(READINGS.set_axis(TIMES + late), "tomorrow")
    assert list(found.index) == list(hours("2023-03-29 07:00", "2023-03-30 22:00"))


def test_weather_that_is_misnamed_or_stops_short_is_used_with_warnings():
    weather = WEATHER[: TIMES[-1]].rename(columns={"temperature": "Temp"})
    with pytest.warns(UserWarning) as caught:
        forecast(weather=weather.assign(humidity=np.where(TIMES[48] > TIMES, 50, np.nan)))
    unknown, sparse, short = (str(warning.message) for warning in caught)
    assert '"Temp" is not a known quantity' in unknown and "temperature" in unknown
    assert "humidity covers only 7%" in sparse
    assert "missing weather" in short


def test_a_plant_stays_within_its_capacity_and_gives_nothing_at_night():
    power = pd.Series(np.clip(14 * np.cos((TIMES.hour - 11) * np.pi / 11), 0, 10), TIMES)
    power *= np.random.default_rng(0).uniform(0.97, 1.05, len(TIMES))
    found = forecast(power, kind="solar", capacity_kw=10, latitude=48, longitude=11)
    assert found.max(axis=None) == 10
    assert (found.between_time("20:00", "02:00") == 0).all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"readings": [1, 2]}, "readings: expected a pandas Series, not list"),
        ({"readings": WEATHER.assign(b=1)}, r"readings: .* like readings\['temperature'\]"),
        ({"readings": READINGS.reset_index(drop=True)}, "readings: expected a DatetimeIndex"),
        ({"readings": READINGS[:0]}, "readings: the Series is empty"),
        ({"readings": READINGS * np.nan}, "readings: at least two values"),
        ({"readings": READINGS.astype(str) + " kW"}, "readings: the values must be numbers"),
        ({"readings": READINGS[::168]}, "readings: they are 7 days apart"),
        ({"readings": READINGS.shift(-60 * 365, "D")}, "readings: 1963.* is not a time from"),
        ({"readings": -READINGS}, "readings: all values are masked"),
        ({"horizon": 24}, "horizon: .* Write it like 15min"),
        ({"horizon": HOUR / 2}, "horizon: .* shorter than the readings' step of 1h"),
        ({"horizon": "17d"}, "horizon: .* up to 16d"),
        ({"kind": "Solar"}, 'kind: .* Did you mean "solar"'),
        ({"timezone": "Berlin"}, 'timezone: .* Did you mean "Europe/Berlin"'),
        ({"country": "Germany!"}, "country: "),
        ({"latitude": 48}, "both latitude and longitude"),
        ({"latitude": 148, "longitude": 11}, "latitude: .* 90"),
        ({"capacity_kw": 0}, "capacity_kw: should be greater than 0"),
        ({"weather": {"temperature": 3}}, "weather: expected a DataFrame"),
        ({"weather": WEATHER.assign(sky="grey")}, r'weather\["sky"\]: the values must be numbers'),
        ({"weather": WEATHER.assign(issued_at=3)}, r'weather\["issued_at"\]: expected a DatetimeIndex'),
        ({"models": ["lightbgm"]}, 'models: .* Did you mean "lightgbm"'),
        ({"models": []}, "models: the list is empty"),
        ({"models": {"ridge": Ridge()}}, "models: expected a list"),
        ({"models": ["pooled"]}, "models: .* several series"),
        ({"models": ["bias_correction"]}, "models: .* kind sensor"),
        ({"models": [LogisticRegression()]}, "models: .* not a regressor but a classifier"),
        ({"models": [ep.Estimator]}, "models: .* does not define fit and predict"),
        ({"models": [Ridge(alpha=-1)]}, '"Ridge" failed to fit.*alpha'),
    ],
)
def test_a_bad_argument_is_named_and_no_temporary_file_is(arguments, message, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(ep.InputError, match=message) as caught:
        forecast(**arguments)
    assert isinstance(caught.value, ValueError)
    assert "site.yaml" not in str(caught.value) and str(tmp_path) not in str(caught.value)
    assert list(tmp_path.iterdir()) == []
