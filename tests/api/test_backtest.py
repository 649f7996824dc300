import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import energy_pipeline as ep
from tests.made_up import HOUR, ZONE, demand, forecasts, hours, replay, temperature, write_site

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = hours("2023-01-01", "2023-03-08")
READINGS = pd.Series(demand(TIMES).round(3), TIMES, name="home")


def test_scores_over_two_months_are_those_of_a_sites_replayed_forecasts(tmp_path):
    daily = {"day": {"issue": "0 0 * * *", "horizon": "24h"}}
    project = write_site(tmp_path, READINGS.to_frame(), forecasts=daily, models=["linear"])
    replay(project, "2023-02", "2023-03")
    rows = forecasts(project, "series = 'home'").dropna(subset="actual")
    error, yesterday = rows["mean"] - rows["actual"], READINGS[rows["starts_at"] - 24 * HOUR].to_numpy()

    place = {"timezone": ZONE, "latitude": 48.1, "longitude": 11.6}
    scores = ep.backtest(READINGS, ["naive", "linear"], start="2023-02-01", **place)

    assert scores["intervals"].to_dict() == {"naive": 35 * 24 + 1, "linear": 35 * 24 + 1}
    expected = {
        "rmse": np.sqrt(np.mean(error**2)),
        "nrmse": np.sqrt(np.mean(error**2)) / rows["actual"].std(),
        "bias": error.mean(),
        "mase": np.abs(rows[0.5] - rows["actual"]).mean() / np.abs(yesterday - rows["actual"]).mean(),
        "cover80": rows["actual"].between(rows[0.1], rows[0.9]).mean(),
        "fallback": 0,
    }
    assert scores.loc["linear", list(expected)].to_dict() == pytest.approx(expected)


def test_three_weeks_are_enough_and_regressors_and_warning_filters_stay_as_they_were():
    weeks, filters = READINGS[:"2023-01-21 22:00"], list(warnings.filters)
    weather = pd.DataFrame({"temperature": temperature(TIMES)}, TIMES)
    free, rigid = Ridge(), Ridge(alpha=1e9)
    scores = ep.backtest(weeks, [free, rigid], weather=weather, timezone=ZONE)
    assert scores["intervals"].to_dict() == {"Ridge-1": 6 * 24, "Ridge-2": 6 * 24}
    assert scores.loc["Ridge-1", "rmse"] < 1  # the noise is 0.5
    assert scores.loc["Ridge-1", "rmse"] != scores.loc["Ridge-2", "rmse"]
    assert vars(free) == vars(Ridge())
    assert warnings.filters == filters


def test_weather_is_not_used_before_it_was_issued():
    times = TIMES[: 30 * 24]
    degrees = np.random.default_rng(0).normal(10, 3, len(times))
    readings = pd.Series(30 - degrees, times)

    def nrmse(issued_at):
        weather = pd.DataFrame({"temperature": degrees, "issued_at": issued_at}, times)
        return ep.backtest(readings, "linear", weather=weather, timezone=ZONE).loc["linear", "nrmse"]

    assert nrmse(times.floor("D") - 48 * HOUR) < 0.3
    assert nrmse(times.floor("D") + 24 * HOUR) > 0.9


def test_a_short_horizon_scores_every_interval_and_an_early_start_reports_the_fallback():
    with pytest.warns(UserWarning, match="50% of the scored intervals are a fallback"):
        scores = ep.backtest(READINGS["2023-01-20":"2023-02-06"], "naive", horizon="2h", start="2023-01-26")
    assert scores.loc["naive", ["intervals", "fallback"]].tolist() == [12 * 24, 0.5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"readings": READINGS[: 12 * 24]}, "readings: 12.0 days are too few"),
        ({"readings": READINGS[: 20 * 24] * 0}, "readings: no model could be fitted"),
        ({"start": "2024-01-01"}, "start: .* not within the readings"),
        ({"start": "soon"}, 'start "soon" is not a time'),
    ],
)
def test_a_backtest_that_cannot_be_made_says_why(arguments, message):
    with pytest.raises(ValueError, match=message):
        ep.backtest(**{"readings": READINGS, "models": ["naive"]} | arguments)
