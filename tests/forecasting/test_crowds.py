"""Each of very many similar series gets a lean model, and they are spread over processes."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from energy_pipeline import stable_ids
from energy_pipeline.forecasting.pipeline import forecast_work, loading, series_predictor, training_work
from energy_pipeline.forecasting.training import candidates
from energy_pipeline.forecasting.training.candidates import LEAN_ABOVE_SERIES, Candidates
from tests.made_up import HOUR, demand, forecasts, hours, replay, sunshine, utc, weather_runs, write_site

TIMES = hours("2023-01-01", "2023-06-01")
NOISE = 0.5
READINGS = pd.DataFrame({"home": demand(TIMES, noise=NOISE), "roof": sunshine(TIMES)}, TIMES)
WEATHER = weather_runs(TIMES)
ISSUE = utc("2023-05-24 10:00")


def lean_forecasts(folder, *months, until=None, **scope):
    """At half-hourly steps, so that intervals adapt to a sample of the errors."""
    project = write_site(folder, READINGS[:until], WEATHER, step="30min")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "LEAN_ABOVE_SERIES", 0)
        replay(project, *months, **scope)
    return forecasts(project)


def the_issue(rows):
    return rows[rows["issued_at"] == ISSUE].drop(columns=["live", "actual"]).reset_index(drop=True)


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    return lean_forecasts(tmp_path_factory.mktemp("site"), "2023-05")


def test_only_a_crowd_that_asked_for_nothing_special_is_lean():
    assert Candidates().for_group_size(LEAN_ABOVE_SERIES + 1).names == (
        "naive",
        "prior",
        "linear",
        "lightgbm",
    )
    assert "pooled" in Candidates().for_group_size(LEAN_ABOVE_SERIES).names
    for special in (Candidates("thorough"), Candidates(named=("lasso",)), Candidates(sensor=True)):
        assert special.for_group_size(1000) == special


def test_a_lean_model_comes_near_the_noise_and_its_intervals_hold(backfilled):
    rows = backfilled[backfilled["series"] == "home"].dropna(subset="actual")
    assert np.sqrt(np.mean((rows["mean"] - rows["actual"]) ** 2)) < 1.5 * NOISE
    assert rows["actual"].between(rows[0.1], rows[0.9]).mean() == pytest.approx(0.8, abs=0.07)


def test_a_live_run_in_child_processes_gives_the_forecast_of_a_backfill(backfilled, tmp_path, monkeypatch):
    monkeypatch.setattr(training_work, "LEAN_ABOVE_SERIES", 0)
    monkeypatch.setattr(forecast_work, "LEAN_ABOVE_SERIES", 0)
    live = lean_forecasts(tmp_path, until=ISSUE - HOUR, at=ISSUE, live=True)
    pd.testing.assert_frame_equal(the_issue(live), the_issue(backfilled), check_exact=True)


def test_the_next_days_issue_loads_only_recent_readings_and_is_that_of_a_backfill(
    backfilled, tmp_path, monkeypatch
):
    lean_forecasts(tmp_path, until=ISSUE - 25 * HOUR, at=ISSUE - 24 * HOUR, live=True)
    loaded_from, load = [], loading._channels

    def watched(db, keys, timeline, first):
        loaded_from.append(first)
        return load(db, keys, timeline, first)

    monkeypatch.setattr(loading, "_channels", watched)
    live = lean_forecasts(tmp_path, until=ISSUE - HOUR, at=ISSUE, live=True)
    pd.testing.assert_frame_equal(the_issue(live), the_issue(backfilled), check_exact=True)
    assert loaded_from == [16 * 48 - 2]  # 104 days before 1 May, of which one had 23 hours


def test_a_child_that_only_forecasts_can_open_every_kind_of_model():
    program = f"import {series_predictor.__name__}, {stable_ids.__name__} as ids; print(*ids.CLASSES)"
    known = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {stable_ids.IDS[model.lean()] for model in candidates.SENSOR_MODELS.values()} <= set(known)


def test_no_input_reaches_past_the_days_that_it_looks_back(backfilled, tmp_path, monkeypatch):
    monkeypatch.setattr(series_predictor, "LOOK_BACK_DAYS", 1000)
    pd.testing.assert_frame_equal(the_issue(lean_forecasts(tmp_path, at=ISSUE)), the_issue(backfilled))
