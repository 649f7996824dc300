"""Impossible, excluded and corrected values in scores and charts."""

import re

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.steps import update_data
from energy_pipeline.warehouse.marts import refresh
from energy_pipeline.warehouse.settings import store_settings
from energy_pipeline.warehouse.sql_models import with_ancestors
from energy_pipeline.web import charts
from energy_pipeline.web.catalogue import ListedSeries
from energy_pipeline.web.measured import measured_layers
from energy_pipeline.web.sections import draw
from tests.made_up import HOUR, demand, forecasts, hours, replay, sunshine, utc, write_site

# The first is at the end of a month, from which persistence is carried into the next.
FALSE = {
    ("roof", utc("2023-01-31 10:00")): 6553.5,
    ("roof", utc("2023-02-08 10:00")): 6553.5,
    ("home", utc("2023-02-07 09:00")): -9999,
    ("home", utc("2023-02-08 15:00")): 800,  # excluded
    ("home", utc("2023-02-09 09:00")): 900,  # corrected
}
SPIKE = utc("2023-02-05 09:00")
SOURCES = {"roof": "roof", "total_generation": "roof"} | dict.fromkeys(
    ["home", "home.base", "home.controllable", "total_demand"], "home"
)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    folder, times = tmp_path_factory.mktemp("false"), hours("2023-01-24", "2023-02-10 12:00")
    columns = {"home": demand(times), "barn": demand(times, 1), "roof": sunshine(times)}
    readings = pd.DataFrame(columns | {"roof2": sunshine(times, 1)}, times)
    for (name, time), value in (FALSE | {("barn", SPIKE): 150}).items():
        readings.loc[time, name] = value
    (folder / "fixes.csv").write_text(
        "series,from,to,value\n"
        "home,2023-02-08 16:00,2023-02-08 17:00,\n"
        "home,2023-02-09 10:00,2023-02-09 11:00,20\n"
    )
    series = {
        "home": {"kind": "demand", "split_controllable": True},
        "barn": {"kind": "demand"},
        "roof*": {"kind": "solar", "capacity_kw": 10},
    }
    rolling = {"rolling": {"issue": "0 0 * * *", "horizon": "24h"}}
    project = write_site(folder, readings, corrections="fixes.csv", series=series, forecasts=rolling)
    replay(project, "2023-02")
    with project.warehouse.transaction() as db:
        store_settings(db, project.site, has_sensors=False)
    for model in with_ancestors("out_metrics"):
        refresh(project.warehouse, model)
    return project


def highest_tick(figure):
    ticks = re.findall(r'<text class="y"[^>]*>([^<]*)<', figure)
    return max(float(re.sub(r"[^\d.]", "", tick)) for tick in ticks)


@pytest.mark.parametrize("name", [*SOURCES, "barn"])
def test_false_values_are_left_out_of_scores_and_persistence_but_a_spike_is_not(faulty, name):
    false = [time for series, time in FALSE if series == SOURCES.get(name)]
    rows = forecasts(faulty, f"series = '{name}'").dropna(subset="actual")
    rows = rows[~rows.starts_at.isin(false)]
    scores = faulty.warehouse.frame("from out_metrics where series = ?", [name]).iloc[0]
    assert SPIKE in set(rows.starts_at)
    assert scores.intervals == len(rows)
    assert scores.rmse == pytest.approx(np.sqrt(((rows["mean"] - rows.actual) ** 2).mean()))
    errors = faulty.warehouse.frame("from stg_forecast_errors where series = ?", [name])
    assert errors.persistence.abs().max() < 200
    assert scores.persistence_mae == pytest.approx((errors.persistence - errors.actual).abs().mean())


@pytest.mark.parametrize(
    ("name", "role", "labels"),
    [
        ("roof", "measured", ["Impossible: 6,554"]),
        ("total_generation", "total", ["Impossible: 6,5"]),
        ("home", "measured", ["Impossible: \N{MINUS SIGN}9,999", "Excluded: 800", "Before correction: 900"]),
        ("home.controllable", "part", ["Excluded: 7", "Before correction: 8"]),
        ("total_demand", "total", ["Impossible: \N{MINUS SIGN}9,9", "Excluded: 8", "Before correction: 9"]),
    ],
)
def test_false_values_are_marked_and_do_not_stretch_the_axis(faulty, name, role, labels):
    with faulty.warehouse.reading() as db:
        layers = measured_layers(db, ListedSeries(name, "demand", role), SPIKE + HOUR, utc("2023-02-10"))
    figure = charts.time_series("", layers, zone="UTC", unit="kW")
    assert highest_tick(figure) <= 60
    assert all(f"<title>{label}" in figure for label in labels)


def test_a_false_value_is_marked_at_the_nearer_edge_even_if_no_value_is_true():
    figure = charts.lines("", [charts.OffScale("Bad", [0, 10], [-50, 50])], x_label="", unit="kW")
    assert re.findall(r'<svg x="([\d.]+)%" y="(\d+)', figure) == [("0.00", "100"), ("100.00", "0")]


def test_an_impossible_power_does_not_flatten_the_power_curve(make_project, tmp_path):
    times = hours("2023-01-01", "2023-02-01")
    speed = np.random.default_rng(0).uniform(2, 15, len(times))
    kw = 100 * np.clip((speed - 3) / 9, 0, 1) ** 3
    kw[600] = 6553.5
    pd.DataFrame({"kw": kw, "speed": speed}, times).round(2).to_csv(tmp_path / "m.csv")
    values = [
        {"column": "kw", "series": "mill", "unit": "kW"},
        {"column": "speed", "series": "mill", "quantity": "wind_speed", "unit": "m/s"},
    ]
    source = {"files": "m.csv", "time": {"column": "time", "marks": "start"}, "values": values}
    project = make_project(readings=[source], series={"mill": {"kind": "wind", "capacity_kw": 100}})
    update_data(project)
    with project.warehouse.reading() as db:
        figure = draw("power_curves", db, project.site)
    assert highest_tick(figure) <= 150
    assert "Impossible: 6,554" in figure
