"""Issuing from stored models: the short cuts give what the libraries would, and import none of them."""

import subprocess
import sys

import lightgbm
import numpy as np
import pandas as pd
import pytest

from energy_pipeline.forecasting.data.arrays import RunningSums
from energy_pipeline.forecasting.models.boosted_trees import BoostedTrees
from energy_pipeline.forecasting.models.lightgbm import DETERMINISTIC, PARAMETERS
from energy_pipeline.forecasting.training.npz import NpzFile
from tests.made_up import demand, forecasts, hours, replay, sunshine, utc, write_site

TIMES = hours("2023-02-01", "2023-03-06")
ISSUE = """
import sys
import pandas as pd
import energy_pipeline.defs.launch
from energy_pipeline.defs.assembly import build_definitions
from energy_pipeline.project import Project
from energy_pipeline.site.scope import Scope
from energy_pipeline.steps import update_forecasts

project = Project.open(sys.argv[1])
build_definitions(project)
fitted, rows = update_forecasts(project, Scope(project.site, at=pd.Timestamp("2023-03-04 12:00Z")))
print(fitted, rows, *sorted({"sklearn", "scipy", "lightgbm"} & sys.modules.keys()))
"""


def site(folder, noise=0.5):
    columns = {"home": demand(TIMES), "barn": demand(TIMES, 1, noise), "roof": sunshine(TIMES)}
    return write_site(
        folder, pd.DataFrame(columns, TIMES), models=["lightgbm"], latitude=None, longitude=None
    )


@pytest.mark.parametrize("rows", [3, 2000])  # three rows give a tree that is a single leaf
def test_parsed_trees_predict_exactly_what_lightgbm_does(rows):
    x = np.random.default_rng(0).normal(size=(2000, 6)).round(1)
    y = np.sin(x[:, 0]) + x[:, 1] * (x[:, 2] > 0)
    booster = lightgbm.train(DETERMINISTIC | PARAMETERS, lightgbm.Dataset(x[:rows], y[:rows]))
    parsed = BoostedTrees.parse(booster.model_to_string())
    assert parsed.predict(x).tolist() == booster.predict(x).tolist()
    assert parsed.predict(x[:1]).tolist() == booster.predict(x[:1]).tolist()


def test_arrays_read_back_as_numpy_wrote_them(tmp_path):
    table = np.arange(6, dtype=np.float32).reshape(2, 3)
    arrays = [table, table.T, table > 2, np.array(7), np.zeros((0, 4), np.int16), np.array(["a", "bc"])]
    np.savez_compressed(tmp_path / "a.npz", *arrays)
    for i, array in enumerate(arrays):
        np.testing.assert_array_equal(NpzFile(tmp_path / "a.npz")[f"arr_{i}"], array, strict=True)


@pytest.mark.parametrize("window", [1, 3, 40, 50])
def test_trailing_means_skip_gaps_as_pandas_does(window):
    values = np.random.default_rng(0).normal(size=(40, 2))
    values[values > 0.3] = np.nan
    expected, sums = pd.DataFrame(values).rolling(window, 1).mean().to_numpy(), RunningSums(values)
    np.testing.assert_allclose(sums.means(window), expected)
    rows = np.arange(-2, 40)
    np.testing.assert_allclose(sums.means_at(window, rows, rows * 0), [np.nan, np.nan, *expected[:, 0]])


def test_a_later_issue_needs_no_library_for_fitting(tmp_path):
    replay(site(tmp_path), at=utc("2023-03-03 12:00"))
    done = subprocess.run([sys.executable, "-c", ISSUE, tmp_path], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["0", str(5 * 36)]  # three series and two totals, from noon to tomorrow


def test_a_totals_stored_error_model_follows_its_parts_and_may_be_damaged(tmp_path):
    def total(project, day):
        replay(project, at=utc(f"2023-03-0{day} 12:00"))
        return forecasts(project, f"series = 'total_demand' and day(issued_at) = {day}")[[0.1, 0.9]]

    fresh = site(tmp_path / "fresh", noise=3)
    total(site(tmp_path / "edited"), 2)
    edited = site(tmp_path / "edited", noise=3)
    pd.testing.assert_frame_equal(total(edited, 3), total(fresh, 3))
    (edited.home / "totals/day_ahead.total_demand.npz").write_bytes(b"PK")
    pd.testing.assert_frame_equal(total(edited, 4), total(fresh, 4))
