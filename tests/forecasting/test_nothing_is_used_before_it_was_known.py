"""Change or delete all that was not known at T, and each forecast issued up to T stays the same."""

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.forecasting.data.history import NEVER, History
from energy_pipeline.forecasting.data.weather import Vintages
from energy_pipeline.forecasting.models.plugins import registered
from energy_pipeline.forecasting.models.series_model import SeriesModel
from tests.conftest import TINY_CHRONOS
from tests.made_up import (
    HOUR,
    WEATHER_DELAY,
    demand,
    forecasts,
    hours,
    replay,
    sunshine,
    utc,
    weather_runs,
    write_site,
)

T = utc("2023-03-14 11:00")
TIMES = hours("2023-01-10", "2023-04-02")
DELAY = 2 * HOUR
SERIES = {
    "roof*": {"kind": "solar", "capacity_kw": 10},
    "shop": {"kind": "demand", "split_controllable": True},
    "*": {"kind": "demand"},
}


def whole_history():
    readings = pd.DataFrame({n: demand(TIMES, i) for i, n in enumerate(["home", "shop", "mill"])}, TIMES)
    readings["roof"] = sunshine(TIMES)
    readings["late_comer"] = np.where(TIMES > T, demand(TIMES, 9), np.nan)
    # One that is refitted on the 8th, and one so new that it borrows from the others.
    readings["young"] = np.where(utc("2023-02-20") < TIMES, demand(TIMES, 10), np.nan)
    readings["new"] = np.where(utc("2023-03-09") < TIMES, 2 * demand(TIMES, 11), np.nan)
    readings["roof_new"] = np.where(utc("2023-03-10") < TIMES, sunshine(TIMES) / 2, np.nan)
    # Faults whose evidence is not complete at T: a meter that has just frozen, and a gap not yet closed.
    readings.loc[T - DELAY - 2 * HOUR : T + 30 * HOUR, "home"] = 17.5
    readings.loc[T - DELAY - HOUR, "mill"] = np.nan
    return readings, weather_runs(TIMES)


def issued_up_to_t(folder, future, names=None, **keys):
    readings, weather = whole_history()
    readings = readings[names] if names else readings
    unread, unpublished = readings.index + HOUR + DELAY > T, weather["issued"] + WEATHER_DELAY > T
    if future == "changed":
        readings[unread] = np.random.default_rng(5).uniform(1, 9, readings[unread].shape)
        weather.loc[unpublished, "degrees"] += 9
    if future == "deleted":
        readings, weather = readings[~unread].dropna(axis=1, how="all"), weather[~unpublished]
    project = write_site(folder / future, readings, weather, delay="2h", series=SERIES, **keys)
    replay(project, "2023-03")
    return forecasts(project, f"issued_at <= '{T}'").drop(columns="actual")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return issued_up_to_t(tmp_path_factory.mktemp("site"), "kept")


@pytest.mark.parametrize("future", ["changed", "deleted"])
def test_forecasts_do_not_depend_on_what_came_later(original, tmp_path, future):
    assert original["issued_at"].max() == T
    assert {"home", "shop.base", "roof", "total_demand"} <= set(original["series"])
    pd.testing.assert_frame_equal(issued_up_to_t(tmp_path, future), original, check_exact=True)


def test_nor_do_those_of_a_pretrained_model(tmp_path, chronos):
    kept, changed, deleted = (
        issued_up_to_t(tmp_path, future, ["home", "new"], pretrained=TINY_CHRONOS, effort="fast")
        for future in ("kept", "changed", "deleted")
    )
    assert "blend" in set(kept["model"][kept["series"] == "new"])
    pd.testing.assert_frame_equal(changed, kept, check_exact=True)
    pd.testing.assert_frame_equal(deleted, kept, check_exact=True)


class SumOfAllItSees(SeriesModel):
    def forecast(self, past, future, levels):
        return np.full((len(future), len(levels)), (past.sum().sum() + future.sum().sum()) % 30)


def test_nor_does_anything_that_a_series_model_is_shown(tmp_path):
    with registered(SumOfAllItSees, "sum of all") as name:
        kept, changed = (
            issued_up_to_t(tmp_path, future, ["home"], models=[name]) for future in ("kept", "changed")
        )
    assert "sum of all" in set(kept["model"])
    pd.testing.assert_frame_equal(changed, kept, check_exact=True)


def leak_a_reading(monkeypatch):
    last = History.last
    monkeypatch.setattr(History, "last", lambda self, moments: last(self, moments + 3600))


def leak_a_mask(monkeypatch):
    as_of = History.as_of

    def with_hindsight(self, moment):
        values = as_of(self, moment)
        values[self.revisions.interval[self.revisions.masked_at < NEVER]] = np.nan
        return values

    monkeypatch.setattr(History, "as_of", with_hindsight)


def leak_a_weather_run(monkeypatch):
    at = Vintages.at
    monkeypatch.setattr(Vintages, "at", lambda self, interval, moment: at(self, interval, moment + 86400))


@pytest.mark.parametrize("leak", [leak_a_reading, leak_a_mask, leak_a_weather_run])
def test_the_comparison_sees_a_leak_that_is_put_in(tmp_path, monkeypatch, leak):
    leak(monkeypatch)
    kept, changed = (issued_up_to_t(tmp_path, future, ["home"]) for future in ("kept", "changed"))
    assert len(kept) == len(changed)
    assert not kept.equals(changed)
