"""What importing the package loads and shows. Each program runs in a fresh interpreter."""

import subprocess
import sys

import pandas as pd
import pytest

import energy_pipeline as ep
from tests.made_up import demand, hours, replay, write_site


def output_of(program, *arguments):
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_importing_loads_no_library_and_dir_lists_the_public_names():
    program = """
import sys, energy_pipeline as ep
print(*(name for name in dir(ep) if not name.startswith("_")))
print(*{"numpy", "pandas", "pydantic", "duckdb"} & sys.modules.keys())
"""
    assert output_of(program) == [
        "Estimator",
        "Examples",
        "InputError",
        "SeriesModel",
        "backtest",
        "forecast",
        "open_site",
        "read",
    ]


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'forcast'"):
        ep.forcast  # noqa: B018


NOTEBOOK = """
import sys, warnings
import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
import energy_pipeline as ep
from energy_pipeline.forecasting.pipeline import forecast_work, training_work

class Shifted(RegressorMixin, BaseEstimator):
    def fit(self, x, y):
        self.mean_ = y.mean()
        return self

    def predict(self, x):
        return np.full(len(x), self.mean_ + SHIFT)

SHIFT, predict = 0.0, Shifted.predict
warnings.simplefilter("error", UserWarning)
readings = ep.read(sys.argv[1] + "/meters.csv", unit="kW", marks="start")
print(len(ep.open_site(sys.argv[1]).sql("from core_readings where series = 'home'")))
print(*ep.backtest(readings, [Shifted()]).index)
in_threads = ep.forecast(readings, models=[Shifted()])
training_work.LEAN_ABOVE_SERIES = forecast_work.LEAN_ABOVE_SERIES = 0
print(ep.forecast(readings, models=[Shifted()]).equals(in_threads))
print(Shifted.predict is predict, "dagster" in sys.modules)
"""


def test_a_regressor_of_main_works_in_child_processes_and_nothing_loads_dagster(tmp_path):
    times = hours("2023-01-01", "2023-01-21")
    replay(write_site(tmp_path, pd.DataFrame({"home": demand(times)}, times)))
    assert output_of(NOTEBOOK, str(tmp_path)) == ["480", "Shifted", "True", "True", "False"]
