"""One bad meter does not stop the site."""

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.ingest.sources.regional import update_regional
from tests.made_up import HOUR, demand, forecasts, hours, replay, sunshine, utc, weather_runs, write_site

TIMES = hours("2023-01-01", "2023-04-01")
ISSUE = utc("2023-03-10 11:00")


def issue(folder, readings, weather=None, **keys):
    replay(project := write_site(folder, readings, weather, **keys), at=ISSUE)
    return forecasts(project)


def width(rows, series):
    return (rows[0.9] - rows[0.1])[rows["series"] == series].to_numpy()


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    readings = pd.DataFrame({"good": demand(TIMES), "roof": sunshine(TIMES), "zero": 0.0}, TIMES)
    readings["young"] = readings["good"][ISSUE - 72 * HOUR :]
    readings["stopped"] = readings["good"][:"2023-02-10"]
    readings["not_yet"] = readings["good"][ISSUE:]
    return issue(tmp_path_factory.mktemp("site"), readings, effort="fast")


@pytest.mark.parametrize(
    ("series", "reason"),
    [("young", "too little history"), ("stopped", "late readings"), ("zero", "constant readings")],
)
def test_a_troubled_series_gets_a_named_fallback(troubled, series, reason):
    rows = troubled[troubled["series"] == series]
    assert rows["fallback"].tolist() == [reason] * 36
    assert rows["mean"].mean() == pytest.approx(0 if series == "zero" else 18, abs=3)


def test_the_others_go_on_and_only_a_series_never_measured_has_no_forecast(troubled):
    assert set(troubled["fallback"][troubled["series"] == "good"]) == {""}
    assert "not_yet" not in set(troubled["series"])


def test_quantiles_never_cross_and_solar_keeps_its_limits(troubled):
    quantiles = troubled.loc[:, 0.025:0.975]
    assert (np.diff(quantiles, axis=1) >= 0).all()
    solar = troubled["series"] == "roof"
    night = solar & ~troubled["starts_at"].dt.hour.between(4, 18)
    assert quantiles[solar].min(axis=None) == 0
    assert 5 < quantiles[solar].max(axis=None) <= 10
    assert (quantiles[night] == 0).all(axis=None)
    assert (troubled["mean"][night] == 0).all()


def test_late_readings_and_a_dead_weather_feed_each_widen_the_interval(tmp_path):
    readings, weather = pd.DataFrame({"home": demand(TIMES)}, TIMES), weather_runs(TIMES)
    usual = issue(tmp_path / "usual", readings, weather)
    late = issue(tmp_path / "late", readings[: ISSUE - 31 * HOUR], weather)
    lacks_weather = issue(
        tmp_path / "lacks_weather", readings, weather[weather["issued"] < ISSUE - 96 * HOUR]
    )

    assert set(late["fallback"][late["series"] == "home"]) == {"late readings"}
    assert set(lacks_weather["fallback"][lacks_weather["series"] == "home"]) == {"missing weather"}
    assert width(late, "home").mean() > 1.1 * width(usual, "home").mean()
    assert width(lacks_weather, "home").mean() > 1.5 * width(usual, "home").mean()


def test_a_masked_value_reaches_no_forecast(tmp_path):
    def with_frozen_runs(value):
        readings = pd.DataFrame({"home": demand(TIMES)}, TIMES)
        readings.loc["2023-02-10":"2023-02-12", "home"] = readings.loc["2023-02-26":"2023-02-27", "home"] = (
            value
        )
        return issue(tmp_path / str(value), readings)

    pd.testing.assert_frame_equal(with_frozen_runs(16.0), with_frozen_runs(19.0))


def test_a_regional_forecast_stands_in_for_a_plant_with_no_meter(tmp_path):
    pd.DataFrame({"mw": 100.0 + TIMES.hour}, TIMES).to_csv(tmp_path / "region.csv")
    region = {
        "files": "region.csv",
        "time": {"column": "time", "marks": "start"},
        "values": [{"column": "mw", "place": "north", "unit": "MW"}],
        "capacity_kw": 400_000,
        "stands_in_for": ["mill"],
    }
    series = {"home": {"kind": "demand"}, "mill": {"kind": "wind", "capacity_kw": 800}}
    project = write_site(
        tmp_path,
        pd.DataFrame({"home": demand(TIMES)}, TIMES),
        regional=[region],
        series=series,
        effort="fast",
    )
    update_regional(project)
    replay(project, at=ISSUE)

    for name in ("mill", "total_generation"):
        rows = forecasts(project, f"series = '{name}'")
        assert len(rows) == 36
        assert rows["mean"].to_numpy() == pytest.approx(2 * (100 + rows["starts_at"].dt.hour))
        assert ((rows[0.1] < rows["mean"]) & (rows["mean"] < rows[0.9])).all()
