from dataclasses import replace

import numpy as np
import pytest

from energy_pipeline.forecasting.data.history import NEVER, Revisions
from energy_pipeline.site.districts import District
from energy_pipeline.weather.network import LOCAL_TEMPERATURE, SOLAR_FORECAST, Network
from tests.weather.town import SENSORS, position, simulate

NETWORK = Network({name: tuple(position(*km)) for name, km in SENSORS.items()})
SUNLIT = {"s_south_wall": "sunlit"}


@pytest.fixture
def town():
    return simulate()


def left_out(upstream, network=NETWORK):
    verdicts = network.fit(upstream, upstream.forecasts).verdicts
    return {name: verdict.code for name, verdict in verdicts.items() if verdict.code != "kept"}


@pytest.mark.parametrize("weather", [("model", "irradiance"), ("model",), ()])
def test_sunlit_sensor_is_found_with_or_without_a_weather_forecast(town, upstream_of, weather):
    upstream = upstream_of(town, weather=weather)
    assert left_out(upstream) == SUNLIT
    assert "from the south" in NETWORK.fit(upstream, SENSORS).verdicts["s_south_wall"].reason


def test_sunshine_that_the_forecast_misses_everywhere_is_no_sensors_fault(town, upstream_of):
    town["model"] -= 0.01 * town["irradiance"]
    assert left_out(upstream_of(town)) == SUNLIT


@pytest.mark.parametrize(("hours", "expected"), [(9, {}), (10, {"s_mill": "missing"})])
def test_sensor_is_left_out_only_when_over_40_percent_of_its_readings_are_missing(
    town, upstream_of, hours, expected
):
    town.loc["2023-02-05":"2023-02-20", list(SENSORS)] = np.nan
    town.loc[town.index.hour < hours, "s_mill"] = np.nan
    assert left_out(upstream_of(town)) == SUNLIT | expected


def test_sensor_taken_indoors_is_an_outlier_and_comes_back_once_it_is_outside(town, upstream_of):
    town.loc[:"2023-02-28", "s_mill"] = 20 + 0.1 * town["model"]
    assert left_out(upstream_of(town)) == SUNLIT | {"s_mill": "outlier"}
    assert left_out(upstream_of(town, "2023-03-30")) == SUNLIT


def test_outage_that_repeats_the_last_value_is_named_as_such(town, upstream_of):
    stuck = np.flatnonzero(town.index >= "2023-02-26")
    town.loc["2023-02-25 23:00":, "s_hill"] = 3.5
    upstream = upstream_of(town)
    hill = upstream.histories["s_hill"]
    masks = Revisions(
        stuck, hill.known_at[stuck], np.full(len(stuck), NEVER), stuck * np.nan, stuck < 0, stuck < 0
    )
    upstream.histories["s_hill"] = replace(hill, revisions=masks)
    assert left_out(upstream) == SUNLIT | {"s_hill": "frozen"}


def test_sensor_without_a_position_is_left_out_and_with_no_positions_the_field_is_the_mean(town, upstream_of):
    upstream = upstream_of(town)
    partly = Network({name: place for name, place in NETWORK.positions.items() if name != "s_hill"})
    assert left_out(upstream, partly) == SUNLIT | {"s_hill": "no_position"}
    assert LOCAL_TEMPERATURE not in Network({})(upstream)
    expected = town[[name for name in SENSORS if name not in SUNLIT]].mean(axis=1)
    np.testing.assert_allclose(Network(None)(upstream)[LOCAL_TEMPERATURE].values, expected, atol=1e-6)


def test_districts_are_weighted_by_the_shares_known_at_the_cutoff(town, upstream_of):
    upstream = upstream_of(town)
    districts = {
        name: District(position=NETWORK.positions[name], yearly_kwh=1) for name in ("s_centre", "s_hill")
    }
    shares = {0: (0.5, 0.5), upstream.cutoff: (0.1, 0.9), upstream.cutoff + 1: (1.0, 0.0)}
    found = replace(NETWORK, districts=districts, shares=shares)(upstream)[LOCAL_TEMPERATURE].values
    assert np.abs(found - 0.1 * town["s_centre"] - 0.9 * town["s_hill"]).mean() < 0.15
    assert np.abs(found - 0.5 * town["s_centre"] - 0.5 * town["s_hill"]).mean() > 0.3


def test_readings_after_the_cutoff_change_nothing(town, upstream_of):
    upstream, altered = upstream_of(town), town.copy()
    altered.loc["2023-03-01":, ["s_mill", "roof"]] += 30
    altered.loc["2023-03-01":, "s_hill"] = np.nan
    again = NETWORK(replace(upstream_of(altered), forecasts=upstream.forecasts))
    for source, forecast in NETWORK(upstream).items():
        np.testing.assert_array_equal(again[source].values, forecast.values)


def test_solar_forecast_is_the_sum_also_before_one_plant_had_a_forecast(town, upstream_of):
    town["barn"] = 2 * town["roof"]
    upstream = upstream_of(town)
    upstream.forecasts["barn"] = upstream_of(town.assign(barn=town["barn"]["2023-02-01":])).forecasts["barn"]
    np.testing.assert_allclose(NETWORK(upstream)[SOLAR_FORECAST].values, 3 * town["roof"])
