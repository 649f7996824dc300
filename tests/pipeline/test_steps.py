"""Each asset is a step of its own, which reads what the one before it stored."""

import itertools

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from energy_pipeline.defs.assembly import build_definitions
from energy_pipeline.forecasting.training.fitting import load_fit
from tests.made_up import demand, forecasts, hours, replay, sunshine, weather_runs, write_site

TIMES = hours("2023-01-01", "2023-04-05")
WEEKEND = 9 * (TIMES.tz_convert("Europe/Berlin").day_of_week >= 5) * np.sin(TIMES.hour / 4)
READINGS = pd.DataFrame({"home": demand(TIMES) + WEEKEND, "roof": sunshine(TIMES)}, TIMES)
KEYS = {"effort": "fast", "plan": {"forecast": "day_ahead"}}
MARCH = "2023-03"
# In order: each asset, its month, and the tables that its step alone fills.
STEPS = [
    ("raw_readings", None, {"raw_readings"}),
    ("site_settings", None, {"site_settings"}),
    ("core_checks", None, {"core_checks", "core_coverage"}),
    ("core_readings", None, {"core_readings"}),
    ("core_weather", None, {"core_weather"}),
    ("core_clusters", MARCH, {"core_clusters"}),
    ("core_models", MARCH, {"core_models", "core_contest"}),
    ("out_forecasts", MARCH, {"out_forecasts"}),
    ("out_metrics", MARCH, {"out_metrics"}),
    ("out_plans", MARCH, {"out_plans"}),
    ("out_plan_hindsight", MARCH, {"out_plan_hindsight"}),
]
# What each step says is missing, until that has been made.
NEEDS = {
    "core_checks": "raw_readings",
    "core_readings": "core_checks",
    "core_clusters": "core_weather",
    "core_models": "core_clusters",
    "out_forecasts": "core_models",
    "out_metrics": "out_forecasts",
    "out_plans": "out_forecasts",
    "out_plan_hindsight": "out_plans",
}


@pytest.fixture
def project(tmp_path):
    return write_site(tmp_path / "site", READINGS, weather_runs(TIMES), **KEYS)


def filled(project):
    tables = {table for *_, own in STEPS for table in own}
    return {table for table in tables if len(project.warehouse.frame(f"from {table} limit 1"))}


def test_each_asset_alone_does_its_own_step_or_names_the_one_before(project, ui_of, tmp_path):
    ui, months, made = ui_of(project), {asset: month for asset, month, _ in STEPS}, set()
    for asset, month, tables in STEPS:
        for later in (name for name, needed in NEEDS.items() if needed == asset):
            assert f"Materialize {asset} first" in ui.failure(later, month=months[later])
        assert filled(project) == made
        assert bool(list(project.models.rglob("*.npz"))) == ("core_models" in made)

        result = ui.materialize(asset, month=month)
        assert result.success
        assert {(e.asset_key.path[0], e.partition) for e in result.get_asset_materialization_events()} == {
            (asset, month)
        }
        assert filled(project) == (made := made | tables)

    assert list((project.home / "work").iterdir()) == []
    replay(at_once := write_site(tmp_path / "at once", READINGS, weather_runs(TIMES), **KEYS), MARCH)
    pd.testing.assert_frame_equal(forecasts(project), forecasts(at_once), check_exact=True)

    scores = project.warehouse.frame("from out_metrics where series = 'home'").iloc[0]
    shown = ui.metadata("out_metrics", MARCH)
    assert (shown["nrmse: home, day_ahead"].value, shown["mase: home, day_ahead"].value) == (
        scores.nrmse,
        scores.mase,
    )
    assert {row.data["series"]: row.data["winner"] for row in shown["scores"].records}["home"] in (
        "linear",
        "blend",
    )
    winners = {
        row.data["series"]: row.data["winner"] for row in ui.metadata("core_models", MARCH)["winners"].records
    }
    assert winners.keys() == {"home", "roof"} and winners["home"] in ("linear", "blend")


def test_forecasts_with_nothing_upstream_name_the_first_thing_that_is_missing(project, ui_of):
    ui = ui_of(project)
    assert "Materialize core_readings first" in ui.failure("out_forecasts", month=MARCH)
    assert ui.statuses("out_forecasts") == {(MARCH, MARCH): "FAILED"}


def test_training_uses_the_clusters_that_are_stored(project, ui_of):
    ui = ui_of(project)
    assert ui.materialize(
        "raw_readings", "raw_weather", "core_checks", "core_readings", "core_series", "core_weather"
    ).success
    assert ui.materialize("core_clusters", month=MARCH).success
    found = project.warehouse.frame(
        "select distinct weekday > 5, cluster from core_clusters where series = 'home'"
    )
    assert len(found) == found["cluster"].nunique() > 1

    with project.warehouse.transaction() as db:
        db.execute("update core_clusters set cluster = (weekday = 3)::integer")
    assert ui.materialize("core_models", month=MARCH).success
    for file in project.warehouse.frame("from core_models")["file"]:
        assert (load_fit(project.models / file).forecaster.encoder.clusters == (np.arange(7) == 2)).all()


def test_the_groups_read_as_the_pipeline(project):
    graph = build_definitions(project).resolve_asset_graph()
    order = ["raw_readings", "core_checks", "core_readings", "core_clusters", "core_models", "out_forecasts"]
    groups = [
        graph.get(dg.AssetKey(name)).group_name for name in [*order, "out_metrics", "out_plans", "report"]
    ]
    assert groups == [
        "ingest",
        "checks",
        "masks",
        "clusters",
        "training",
        "forecasts",
        "metrics",
        "plans",
        "publish",
    ]
    assert graph.all_group_names == set(groups)
    for before, name in itertools.pairwise(order):
        assert dg.AssetKey(before) in dg.AssetSelection.assets(name).upstream().resolve(graph)
