"""A backfill is the backtest: live or replayed, in any order, and nothing unchanged is redone."""

import pandas as pd
import pytest

from tests.made_up import HOUR, demand, forecasts, hours, replay, sunshine, utc, weather_runs, write_site

TIMES = hours("2023-01-10", "2023-04-20")
READINGS = pd.DataFrame({"home": demand(TIMES), "roof": sunshine(TIMES)}, TIMES)
WEATHER = weather_runs(TIMES)
ISSUE = utc("2023-03-26 10:00")  # noon on the day that the clocks go forward


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    project = write_site(tmp_path_factory.mktemp("site"), READINGS, WEATHER)
    replay(project, "2023-03", "2023-04")
    return forecasts(project)


@pytest.fixture
def quick(tmp_path):
    return lambda readings=READINGS, **keys: write_site(tmp_path, readings, effort="fast", **keys)


def test_a_live_run_gives_the_forecast_that_a_backfill_gives(backfilled, tmp_path):
    project = write_site(tmp_path, READINGS[: ISSUE - HOUR], WEATHER[WEATHER["issued"] < ISSUE])
    replay(project, at=ISSUE + 3 * HOUR, live=True)

    live, replayed = forecasts(project), backfilled[backfilled["issued_at"] == ISSUE].reset_index(drop=True)
    assert live["live"].all()
    assert not replayed["live"].any()
    pd.testing.assert_frame_equal(
        *(r.drop(columns=["live", "actual"]) for r in (live, replayed)), check_exact=True
    )


def test_months_in_the_other_order_give_the_same_rows(backfilled, tmp_path):
    project = write_site(tmp_path, READINGS, WEATHER)
    replay(project, "2023-04")
    replay(project, "2023-03")
    pd.testing.assert_frame_equal(forecasts(project), backfilled, check_exact=True)


def test_tomorrow_ends_with_the_next_local_day_even_when_that_has_23_hours(backfilled):
    rows = backfilled[backfilled["series"] == "home"].groupby("issued_at")["starts_at"]
    assert rows.size()[utc("2023-03-24 11:00")] == 12 + 24
    assert rows.size()[utc("2023-03-25 11:00")] == 12 + 23
    assert rows.max()[utc("2023-03-25 11:00")] == utc("2023-03-26 21:00")


def test_a_replay_leaves_a_live_issue_as_it_was(quick):
    replay(project := quick(), at=ISSUE, live=True)
    issued = forecasts(project).drop(columns="actual")

    replay(project := quick(READINGS.assign(home=READINGS["home"] + 5)), "2023-03")
    replay(project, at=ISSUE)
    assert replay(project, at=ISSUE, live=True) == (0, 0)

    pd.testing.assert_frame_equal(forecasts(project, f"issued_at = '{ISSUE}'").drop(columns="actual"), issued)
    assert forecasts(project)["issued_at"].nunique() == 31


def test_only_what_changed_is_redone(quick):
    assert replay(quick(), "2023-02", "2023-03")[0] == 2 * (4 + 1)  # both are young in February
    assert replay(quick(), "2023-02", "2023-03") == (0, 0)

    corrected = READINGS.copy()
    corrected.loc["2023-02-15", "home"] += 1
    project = quick(corrected)
    assert replay(project, "2023-02", "2023-03")[0] == 2  # the home's of 22 February and of March
    assert not forecasts(project).duplicated(["series", "issued_at", "starts_at"]).any()


def test_a_damaged_model_is_refitted(quick):
    replay(project := quick(), at=ISSUE)
    before = forecasts(project)
    file = next((project.home / "models").rglob("*.npz"))
    file.write_bytes(file.read_bytes()[:500])

    assert replay(project, at=ISSUE)[0] == 1
    pd.testing.assert_frame_equal(forecasts(project), before)


def test_months_with_no_data_have_no_rows(quick):
    assert replay(quick(), "2022-11", "2023-06") == (0, 0)


def test_what_a_killed_fit_left_goes_even_if_nothing_is_due(quick):
    replay(project := quick(READINGS[["home"]]), at=ISSUE)
    [folder] = project.models.glob("*/*")
    (folder / ".scratch-killed").mkdir()
    (folder / ".scratch-killed.lock").touch()
    assert replay(project, at=ISSUE)[0] == 0
    assert [path.suffix for path in folder.iterdir()] == [".npz"]


def test_retrain_adds_cutoffs_within_the_month(quick):
    project = quick(
        READINGS[["home"]], forecasts={"daily": {"issue": "0 6 * * *", "horizon": "6h", "retrain": "14d"}}
    )
    replay(project, "2023-03")
    cutoffs = project.warehouse.frame("select cutoff from core_models order by 1")["cutoff"]
    assert cutoffs.tolist() == [utc("2023-02-28 23:00"), utc("2023-03-14 23:00"), utc("2023-03-28 22:00")]

    monthly = quick(READINGS[["home"]], forecasts={"daily": {"issue": "0 6 * * *", "horizon": "6h"}})
    replay(monthly, "2023-03")
    assert monthly.home == project.home
    assert monthly.warehouse.frame("from core_models")["cutoff"].tolist() == [utc("2023-02-28 23:00")]


def test_a_frequent_forecast_whose_issues_are_sampled_for_drift_is_the_same_live_and_replayed(tmp_path):
    keys = {"effort": "fast", "forecasts": {"often": {"issue": "0 * * * *", "horizon": "48h"}}}
    readings, at = READINGS[["home"]][: utc("2023-03-06")], utc("2023-03-05 10:00")
    replay(whole := write_site(tmp_path / "whole", readings, **keys), "2023-03")
    replay(live := write_site(tmp_path / "live", readings[: at - HOUR], **keys), at=at, live=True)
    ours, theirs = (
        forecasts(project, f"issued_at = '{at}'").drop(columns=["live", "actual"])
        for project in (live, whole)
    )
    assert len(ours)
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
