"""A meter is forecast well from its first days, and gets a model of its own as its history grows."""

import numpy as np
import pandas as pd
import pytest

from tests.made_up import (
    ZONE,
    demand,
    forecasts,
    hours,
    irradiance,
    replay,
    school,
    temperature,
    utc,
    with_weather,
    write_site,
)

TIMES = hours("2023-01-10", "2023-04-02")
MONDAY, FRIDAY_NOON = utc("2023-02-26 23:00"), utc("2023-03-03 11:00")


def since(start, values, times=TIMES):
    return np.where(times >= start, values, np.nan)


def saturday_noon(folder, readings):
    replay(project := write_site(folder, pd.DataFrame(readings, TIMES), effort="fast"), at=FRIDAY_NOON)
    return forecasts(project, "series = 'new' and starts_at = '2023-03-04 11:00Z'").iloc[0]


def test_a_school_that_has_seen_no_weekend_is_expected_to_close_and_might_not(tmp_path):
    row = saturday_noon(tmp_path, {"new": since(MONDAY, school(TIMES))})
    assert (row["model"], row["fallback"]) == ("prior", "too little history")
    assert row[0.1] < 9 and row[0.5] < 30 and row[0.975] > 38


def test_a_new_meter_borrows_its_weekends_from_one_that_is_like_it_and_not_from_others(tmp_path):
    busy_weekends = {"new": since(MONDAY, school(TIMES, weekend=2)), "home": demand(TIMES)}
    alone = saturday_noon(tmp_path / "alone", {"new": busy_weekends["new"]})
    assert saturday_noon(tmp_path / "unlike", busy_weekends)["mean"] == alone["mean"] < 35
    like = saturday_noon(tmp_path / "like", busy_weekends | {"museum": 3 * school(TIMES, 1, weekend=2)})
    assert like["mean"] > 60  # it will be 85


def test_a_new_roof_follows_the_irradiance_forecast_from_its_third_day(tmp_path):
    light = irradiance(TIMES)
    power = since(utc("2023-03-04"), 0.007 * light * np.random.default_rng(0).normal(1, 0.03, len(TIMES)))
    project = with_weather(
        write_site(tmp_path, pd.DataFrame({"roof": power}, TIMES)), TIMES, irradiance=light
    )
    replay(project, "2023-03")
    rows = forecasts(project, "series = 'roof' and issued_at between '2023-03-06' and '2023-03-14'")
    by_hour = rows.groupby(rows["starts_at"].dt.hour)["actual"].transform("mean")  # with hindsight
    assert (rows["mean"] - rows["actual"]).std() < 0.4 * (by_hour - rows["actual"]).std()


def test_a_new_home_is_expected_to_draw_more_in_a_cold_spell_that_it_has_not_seen(tmp_path):
    def tomorrow(drop):
        degrees = 12 + 0.2 * temperature(TIMES) - drop * (TIMES > FRIDAY_NOON)
        readings = pd.DataFrame({"home": since(MONDAY, demand(TIMES))}, TIMES)
        project = with_weather(write_site(tmp_path / str(drop), readings), TIMES, temperature=degrees)
        replay(project, at=FRIDAY_NOON)
        return forecasts(project, "series = 'home'")["mean"][12:].mean()

    assert tomorrow(12) > 1.02 * tomorrow(0)


def site_with_a_young_meter(folder, start=MONDAY):
    readings = pd.DataFrame({"old": demand(TIMES), "young": since(start, school(TIMES))}, TIMES)
    return write_site(folder, readings, effort="fast")


def fitted_days(project, series):
    query = "select cutoff, fallback from core_models where series = ? order by cutoff"
    rows = project.warehouse.frame(query, [series])
    return dict(zip(rows["cutoff"].dt.tz_convert(ZONE).dt.day, rows["fallback"].isna(), strict=True))


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    replay(project := site_with_a_young_meter(tmp_path_factory.mktemp("site"), utc("2023-02-24")), "2023-03")
    return project


def test_only_a_young_series_is_refitted_within_the_month(replayed):
    assert fitted_days(replayed, "old") == {1: True}
    assert fitted_days(replayed, "young") == {1: False, 8: True, 15: True, 22: True}
    rows = forecasts(replayed, "series = 'young'")
    assert rows["issued_at"][rows["fallback"] != ""].max() == utc("2023-03-07 11:00")
    assert (rows["mean"] - rows["actual"])[rows["fallback"] == ""].abs().mean() < 1.5


def test_a_young_neighbour_changes_nothing_for_an_old_series(replayed, tmp_path):
    replay(
        alone := write_site(tmp_path, pd.DataFrame({"old": demand(TIMES)}, TIMES), effort="fast"), "2023-03"
    )
    ours, theirs = (forecasts(project, "series = 'old'") for project in (alone, replayed))
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_live_runs_give_what_the_replay_gives_and_fit_only_what_is_new(replayed, tmp_path):
    project = site_with_a_young_meter(tmp_path, utc("2023-02-24"))
    days = (5, 9, 10, 23)
    fitted = [replay(project, at=utc(f"2023-03-{day} 11:00"), live=True)[0] for day in days]
    assert fitted == [2, 1, 0, 1]
    live, again = (
        forecasts(p, f"day(issued_at) in {days}").drop(columns="live") for p in (project, replayed)
    )
    pd.testing.assert_frame_equal(live, again, check_exact=True)


def test_refits_go_when_a_late_file_shows_that_the_series_is_old(tmp_path):
    replay(site_with_a_young_meter(tmp_path), at=utc("2023-03-16 11:00"))
    replay(project := site_with_a_young_meter(tmp_path, TIMES[0]), at=utc("2023-03-17 11:00"))
    assert fitted_days(project, "young") == {1: True}
    assert project.warehouse.frame("select distinct cutoff from core_clusters").shape == (1, 1)


def test_on_a_sites_first_day_a_single_issue_is_that_of_the_replay(tmp_path):
    times, noon = hours("2023-08-31 22:00", "2023-10-02"), utc("2023-09-01 10:00")
    readings = pd.DataFrame({"home": demand(times)}, times)
    replay(whole := write_site(tmp_path / "whole", readings, effort="fast"), "2023-09")
    replay(single := write_site(tmp_path / "single", readings, effort="fast"), at=noon)
    pd.testing.assert_frame_equal(
        forecasts(single), forecasts(whole, f"issued_at = '{noon}'"), check_exact=True
    )


def test_a_country_that_is_added_reaches_a_month_without_any_model(tmp_path):
    times = hours("2023-12-15", "2023-12-25")
    means = []
    for keys in ({}, {"country": "DE"}):
        replay(
            project := write_site(tmp_path, pd.DataFrame({"new": school(times)}, times), **keys), "2023-12"
        )
        means += forecasts(project, "series = 'new' and starts_at = '2023-12-25 10:00Z'")["mean"].tolist()
    assert means[0] > 35 and means[1] < 15
