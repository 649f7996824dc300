"""What is planted in made-up data is found."""

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.training.candidates import CANDIDATES
from tests.made_up import (
    ZONE,
    demand,
    forecasts,
    hours,
    replay,
    temperature,
    utc,
    weather_runs,
    with_weather,
    write_site,
)

SUMMER = range(5, 10)


def fitted_with_weather(folder, times, load, at):
    """A site whose weather has the temperature, and a column of noise."""
    noise = np.random.default_rng(3).normal(size=len(times))
    project = write_site(folder, pd.DataFrame({"home": load}, times), effort="fast")
    replay(project := with_weather(project, times, temperature=temperature(times), noise=noise), at=utc(at))
    return project


def seasons_and_weekends(times):
    local = times.tz_convert(ZONE)
    angle = local.hour.to_numpy() * np.pi / 12
    season = np.where(local.month.isin(SUMMER), 10 + 4 * np.sin(angle), 20 + 6 * np.cos(angle))
    weekend = (local.day_of_week >= 5) * (3 * np.sin(2 * angle) - 3)
    return season + weekend + np.random.default_rng(0).normal(0, 0.7, len(times))


def clusters(project):
    rows = project.warehouse.frame("from core_clusters")
    return rows.pivot(index="month", columns="weekday", values="cluster"), rows


def test_clusters_find_summer_winter_and_the_weekend(tmp_path):
    times = hours("2022-01-01", "2023-01-03")
    found, _ = clusters(fitted_with_weather(tmp_path, times, seasons_and_weekends(times), "2023-01-02 12:00"))
    planted = [[2 * (month in SUMMER) + (day >= 6) for day in range(1, 8)] for month in range(1, 13)]
    assert found.to_numpy().tolist() == planted


def test_a_month_not_seen_yet_joins_the_nearest_seen_one(tmp_path):
    times = hours("2022-02-01", "2022-08-03")
    found, rows = clusters(
        fitted_with_weather(tmp_path, times, seasons_and_weekends(times), "2022-08-02 12:00")
    )
    assert set(rows["month"][rows["seen"]]) == {2, 3, 4, 5, 6, 7}
    assert found.loc[8].tolist() == found.loc[7].tolist() != found.loc[2].tolist() == found.loc[1].tolist()


def test_days_that_are_all_alike_make_one_cluster(tmp_path):
    times = hours("2022-03-01", "2022-09-03")
    load = 10 + np.random.default_rng(0).normal(0, 1, len(times))
    found, _ = clusters(fitted_with_weather(tmp_path, times, load, "2022-09-02 12:00"))
    assert (found == 0).all(axis=None)


def test_selection_keeps_the_temperature_and_drops_a_column_of_noise(tmp_path):
    times = hours("2022-03-01", "2022-09-03")
    project = fitted_with_weather(tmp_path, times, demand(times), "2022-09-02 12:00")
    inputs = project.warehouse.frame("from core_inputs").set_index("input")
    assert not inputs.loc["noise", "selected"]
    assert inputs["importance"].idxmax() in ("temperature", "heating")


TIMES = hours("2022-10-01", "2023-04-02")


def coverage(rows):
    return rows["actual"].between(rows[0.1], rows[0.9]).mean()


def test_errors_come_near_the_noise_and_intervals_cover_their_share(tmp_path):
    project = write_site(tmp_path, pd.DataFrame({"home": demand(TIMES, noise=1)}, TIMES), weather_runs(TIMES))
    replay(project, "2023-03")
    rows = forecasts(project, "series = 'home'")
    assert (rows["mean"] - rows["actual"]).std() < 1.2  # the weather moves demand by twice as much
    assert coverage(rows) == pytest.approx(0.8, abs=0.05)


def test_intervals_widen_when_the_series_turns_noisier(tmp_path):
    noise = np.where(TIMES < "2023-03-01", 0.5, 1.2)
    load = 20 + np.random.default_rng(0).normal(0, noise)
    replay(project := write_site(tmp_path, pd.DataFrame({"home": load}, TIMES), effort="fast"), "2023-03")
    rows = forecasts(project, "series = 'home'")
    assert coverage(rows[rows["issued_at"] < "2023-03-02"]) < 0.6
    assert coverage(rows[rows["issued_at"] > "2023-03-18"]) > 0.7


@pytest.mark.parametrize(("together", "factor"), [(False, 2), (True, 4)])
def test_a_totals_interval_follows_how_its_parts_err(tmp_path, together, factor):
    """Four equal errors add up to twice one of them if independent, and to four times if the same."""
    noises = [np.random.default_rng(0 if together else i).normal(0, 1, len(TIMES)) for i in range(4)]
    readings = pd.DataFrame({f"home{i}": 20 + i + noise for i, noise in enumerate(noises)}, TIMES)
    replay(project := write_site(tmp_path, readings, effort="fast"), "2023-03")

    rows = forecasts(project)
    parts, total = rows[rows["series"] != "total_demand"], rows[rows["series"] == "total_demand"]
    assert total["mean"].to_numpy() == pytest.approx(parts.groupby(["issued_at", "starts_at"])["mean"].sum())
    assert (total[0.9] - total[0.1]).mean() == pytest.approx(factor * 2 * 1.2816, rel=0.12)


def test_the_parts_of_a_split_demand_add_up_to_it(tmp_path):
    load = demand(TIMES) + 8 * (TIMES.hour == 17)
    series = {"shop": {"kind": "demand", "split_controllable": True}}
    project = write_site(tmp_path, pd.DataFrame({"shop": load}, TIMES), series=series, effort="fast")
    replay(project, at=utc("2023-03-02 12:00"))

    means = forecasts(project).pivot(index="starts_at", columns="series", values="mean")
    assert (means["shop.base"] + means["shop.controllable"]).to_numpy() == pytest.approx(means["shop"])
    assert set(means["shop.controllable"].nlargest(2).index.hour) == {17}


def test_similar_series_enter_a_pooled_model_and_models_names_the_candidates(tmp_path):
    readings = pd.DataFrame(
        {f"home{i}": demand(TIMES, i) for i in range(3)} | {"shop": demand(TIMES, 7)}, TIMES
    )
    series = {"shop": {"kind": "demand", "models": ["naive"]}, "home*": {"kind": "demand"}}
    replay(
        project := write_site(tmp_path, readings["2022-12-15":], series=series), at=utc("2023-03-02 12:00")
    )

    selection = project.warehouse.frame("from core_contest").set_index(["series", "candidate"])
    assert (
        set(selection.loc["home1"].index)
        == {*CANDIDATES["standard"], "blend"}
        >= {"pooled", "linear_per_cell"}
    )
    assert selection.loc["home1"]["nrmse"].idxmax() == "naive"
    assert selection.loc["shop"]["won"].to_dict() == {"naive": 1}


def test_an_unknown_model_is_refused_with_the_nearest_name(tmp_path):
    project = write_site(tmp_path, pd.DataFrame({"home": demand(TIMES)}, TIMES), models=["lightgmb"])
    with pytest.raises(InputError, match='Did you mean "lightgbm"'):
        replay(project, "2023-03")
