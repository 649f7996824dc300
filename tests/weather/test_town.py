"""The whole pipeline on a SIMULATED town."""

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.defs.launch import backfill, run
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.steps import update_data, update_forecasts
from energy_pipeline.weather.stage import WeatherStage
from tests.weather.town import SENSORS, position, simulate, write_site

MARCH = Month(2023, 3)
DISTRICTS = {
    "<Old> town": {"outline": [position(-1, -1), position(-1, 1.5), position(1.5, 0)], "series": ["town"]},
    "Hill": {"position": position(6, 4), "yearly_kwh": 50_000},
}


def backfilled(folder, table, **keys):
    project = write_site(folder, table, **keys)
    backfill(project, MARCH, MARCH)
    return project


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    return backfilled(tmp_path_factory.mktemp("valley"), simulate(), districts=DISTRICTS)


def error_against_no_sensors(project, table):
    """The RMSE of the published demand forecast, over that of the same forecaster with no local weather."""

    def rmse(rows):
        return np.sqrt(((rows["mean"] - table["town"].reindex(rows["starts_at"]).to_numpy()) ** 2).mean())

    entries = {name: entry for name, entry in project.site.series.items() if entry.kind != "sensor"}
    site = project.site.model_copy(update={"series": entries, "districts": {}})
    update_data(alone := Project(site, project.home.with_name("no sensors")))
    update_forecasts(alone, Scope(site, (MARCH,)))
    without = alone.warehouse.frame("from out_forecasts where series = 'town'")
    return rmse(project.warehouse.frame("from out_forecasts where series = 'town'")) / rmse(without)


def test_sunlit_sensor_is_dropped_with_a_warning_and_still_gets_a_forecast(valley):
    frame = valley.warehouse.frame
    assert frame("from core_sensors where verdict != 'kept'")[["series", "verdict"]].values.tolist() == [
        ["s_south_wall", "sunlit"]
    ]
    assert frame("from log_warnings where stage = 'weather'")["subject"].tolist() == ["s_south_wall"]
    for table in ("out_forecasts", "out_field where field_degc is not null"):
        counts = frame(f"from {table}")["series"].value_counts()[list(SENSORS)]
        assert counts.nunique() == 1


def test_demand_forecast_improves_where_heating_follows_the_local_temperature(valley):
    assert error_against_no_sensors(valley, simulate()) < 0.92
    trials = valley.warehouse.frame("from out_temperature_worth").set_index("temperature")["rmse_kw"]
    assert max(trials["kriged"], trials["corrected"]) < 0.92 * trials["raw"]


def test_demand_forecast_is_no_worse_where_it_does_not(tmp_path):
    table = simulate(effect=False).drop(columns=["s_church", "s_mill", "s_ridge"])
    assert error_against_no_sensors(backfilled(tmp_path, table), table) < 1.01


def test_report_has_the_map_the_reason_and_the_comparison(valley):
    report = (valley.home / "report.html").read_text(encoding="utf-8")
    for text in (
        "North is up",
        "&lt;Old&gt; town",
        "when the sun shines from the south",
        "Corrected at the sensors",
    ):
        assert text in report
    assert "<Old>" not in report


def test_unchanged_month_is_not_worked_on_again(valley):
    assert WeatherStage(valley, Scope(valley.site, (MARCH,))).run() == 0


def test_one_issue_from_what_was_known_then_equals_the_backfills(valley, tmp_path):
    at, table = pd.Timestamp("2023-03-10 11:00", tz="UTC"), simulate()
    table.loc[at:, [*SENSORS, "town", "roof"]] = np.nan
    live = write_site(tmp_path, table, districts=DISTRICTS)
    run(live, at)
    for name in ("out_forecasts", "out_field", "out_district_temperatures"):
        query = f"from {name} where issued_at = ? order by all"
        expected = valley.warehouse.frame(query, [at])
        assert len(expected)
        pd.testing.assert_frame_equal(live.warehouse.frame(query, [at]), expected, rtol=1e-9, atol=1e-9)
