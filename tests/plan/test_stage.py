import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from energy_pipeline.plan import measured
from energy_pipeline.plan.controller_files import write_plan_files

BATTERY = {"capacity_kwh": 20, "power_kw": 5, "round_trip": 0.81}
ROLLING = {"forecasts": {"day_ahead": {"issue": "0 */6 * * *", "horizon": "24h"}}}
PEAK = {"import": 0.2, "peak_charge": 10}


def noons(first, last):
    return [f"{day:%Y-%m-%d} 12:00" for day in pd.date_range(first, last)]


@pytest.mark.parametrize(("issue", "hours"), [("2024-03-30 12:00", 23), ("2024-10-26 12:00", 25)])
def test_a_plan_for_tomorrow_spans_that_local_day_alone(make_village, issue, hours):
    village = make_village(battery=BATTERY)
    village.forecast(issue)
    village.backfill(issue[:7])
    plan = village.rows()
    assert (len(plan), plan.starts_at[0]) == (hours, village.local(issue) + pd.Timedelta(hours=12))
    assert plan.planned_kw.sum() == pytest.approx(plan.demand_kw.sum())


def test_indicators_are_scaled_by_what_was_known_as_the_month_began(make_village):
    village = make_village(weights={"stability": 1})
    village.measure("2024-04-29", "2024-05-01", home=lambda t: 8 + 4 * (t.hour % 2), roof=0)
    village.measure("2024-05-01", "2024-05-04", home=1000, roof=0)
    village.forecast("2024-05-02 12:00", total_demand=lambda t: 7 + 6 * (t.hour % 2), total_generation=0)
    village.backfill("2024-05")
    stability = village.rows("out_plan_indicators").set_index("indicator").loc["stability"]
    assert stability.unplanned == pytest.approx(3**2 / (2**2 * 48 / 47))
    assert stability.reduction_rate == pytest.approx(1 - 1**2 / 3**2)


def test_nothing_that_was_unknown_at_an_issue_changes_its_plan(make_village):
    plans = []
    for later in (0, 60):
        village = make_village(PEAK, home=str(later), battery=BATTERY | {"series": "store"})
        village.measure("2024-04-28", "2024-05-03 12:00")
        village.measure("2024-05-03", "2024-05-03 12:00", "charge", store=40)
        if later:
            village.measure("2024-05-03 12:00", "2024-05-06", home=later, roof=0)
            village.measure("2024-05-03 12:00", "2024-05-06", "charge", store=later)
        village.forecast(*noons("2024-05-01", "2024-05-04"))
        village.backfill("2024-05")
        plans.append(village.rows())
    early = plans[0].issued_at <= village.local("2024-05-03 12:00")
    assert_frame_equal(plans[0][early], plans[1][early], check_exact=True)
    assert not np.allclose(plans[0][~early].stored_kwh, plans[1][~early].stored_kwh)


def test_live_runs_and_a_backfill_give_the_same_plans(make_village):
    issues = ["2024-05-01 00:00", "2024-05-01 06:00", "2024-05-01 12:00"]
    live, replayed = (make_village(PEAK, home, ROLLING, battery=BATTERY) for home in ("live", "replayed"))
    for village in (live, replayed):
        village.measure("2024-04-28", "2024-05-03")
        village.forecast(*issues)
    for issue in issues:
        live.run(issue, live=True)
    replayed.backfill("2024-05")
    assert_frame_equal(live.rows(), replayed.rows().assign(live=True), check_exact=True)


def test_a_plan_starts_from_the_previous_plans_charge_and_a_replayed_month_half_full(make_village):
    village = make_village(site=ROLLING, battery=BATTERY)
    village.forecast("2024-04-30 12:00", "2024-04-30 18:00", "2024-05-01 00:00")
    village.backfill("2024-04", "2024-05")
    left = village.rows().stored_kwh[5]
    assert abs(left - 10) > 0.5
    assert list(village.rows("out_plan_summaries").start_kwh) == [10, left, 10]


def test_a_live_plan_carries_the_charge_over_the_end_of_a_month(make_village):
    village = make_village(site=ROLLING, battery=BATTERY)
    for issue in ("2024-04-30 18:00", "2024-05-01 00:00"):
        village.forecast(issue)
        village.run(issue, live=True)
    left = village.rows().stored_kwh[5]
    assert abs(left - 10) > 0.5
    assert list(village.rows("out_plan_summaries").start_kwh) == [10, left]


def test_a_measured_charge_is_rolled_forward_through_the_running_plan(make_village):
    lines = [{"price": 0.4, "hours": "17:00-18:00"}, {"price": 0.1, "hours": "02:00-03:00"}, {"price": 0.25}]
    battery = BATTERY | {"round_trip": 1, "wear_per_kwh": 0.2, "series": "store"}
    village = make_village({"import": lines}, weights={"cost": 1}, battery=battery)
    village.measure("2024-05-02 11:00", "2024-05-02 12:00", "charge", store=60)
    village.forecast(*noons("2024-05-01", "2024-05-02"), total_demand=10, total_generation=0)
    village.backfill("2024-05")
    # 12 kWh at noon, of which the running plan draws 5 at 17:00.
    assert list(village.rows("out_plan_summaries").start_kwh) == pytest.approx([10, 12 - 5], abs=1e-4)
    assert "no recent reading" in village.rows("log_warnings").message[0]


def test_a_measured_peak_that_is_already_paid_for_is_not_shaved_again(make_village):
    village = make_village(
        PEAK, weights={"cost": 1}, flexibility=0, scenarios=0, battery=BATTERY | {"floor": 0.5}
    )
    village.measure("2024-05-02", "2024-05-02 12:00", home=13, roof=0)
    village.forecast("2024-05-01 12:00", total_demand=10, total_generation=0)
    village.forecast("2024-05-02 12:00", total_demand=lambda t: 10 + 5 * (t.hour == 18), total_generation=0)
    village.backfill("2024-05")
    assert village.rows().grid_kw.max() == pytest.approx(13, abs=0.01)
    losses = 0.2 * (2 / 0.81 - 2)
    assert village.rows("out_plan_summaries").saving[1] == pytest.approx(2 * 10 / 29 - losses, abs=0.01)


@pytest.mark.parametrize(("day", "peak_kw"), [("01", 15), ("30", 10 - 10 / 48)])
def test_the_peak_is_raised_only_while_enough_of_the_month_is_left_to_pay_for_it(make_village, day, peak_kw):
    # Each further kW gains 0.4 a day, and costs 6 once. The 10 kWh in store last for two days.
    tariff = {"import": [{"price": 0.1, "hours": "02:00-03:00"}, {"price": 0.5}], "peak_charge": 6}
    village = make_village(tariff, weights={"cost": 1}, flexibility=0, battery=BATTERY | {"round_trip": 1})
    village.forecast(f"2024-05-{day} 12:00", total_demand=10, total_generation=0)
    village.backfill("2024-05")
    assert village.rows().grid_kw.max() == pytest.approx(peak_kw, abs=0.01)


def test_months_give_the_same_rows_in_either_order(make_village):
    villages = [make_village(PEAK, home, battery=BATTERY) for home in "ab"]
    for village, order in zip(villages, (1, -1), strict=True):
        village.measure("2024-04-27", "2024-05-04")
        village.forecast(*noons("2024-04-29", "2024-05-02"))
        for month in ("2024-04", "2024-05")[::order]:
            village.backfill(month)
    for table in ("out_plans", "out_plan_hindsight"):
        assert len(villages[0].rows(table)) == 4 * 24
        assert_frame_equal(*(village.rows(table) for village in villages), check_exact=True)


def test_a_replay_redoes_only_what_changed_and_leaves_live_plans_as_issued(make_village):
    village, issues = make_village(), noons("2024-05-01", "2024-05-02")
    village.forecast(*issues, total_demand=10, total_generation=0)
    assert village.run("2024-05-01 12:30", live=True).total() == 1
    assert village.run("2024-05-01 12:45", live=True).total() == 0
    assert [village.backfill("2024-05").total() for _ in range(2)] == [1, 0]

    village.forecast(*issues, total_demand=20, total_generation=0)
    village.backfill("2024-05")
    village.run("2024-05-01 12:00", live=False)

    assert village.rows().groupby("live").demand_kw.sum().to_dict() == {True: 240, False: 480}


def test_catching_up_on_a_span_follows_on_from_the_months_other_plans_and_keeps_them(make_village):
    issues = [f"2024-05-01 {hour}:00" for hour in ("00", "06", "12", "18")]
    caught_up, whole = (make_village(PEAK, home, ROLLING, battery=BATTERY) for home in "ab")
    for village in (caught_up, whole):
        village.forecast(*issues)
    caught_up.forecast(*issues[2:], total_demand=30, total_generation=0)
    for village in (caught_up, whole):
        village.backfill("2024-05")
    caught_up.forecast(*issues[2:])

    assert caught_up.catch_up(*issues[2:]).total() == 2
    assert_frame_equal(caught_up.rows(), whole.rows(), check_exact=True)


def test_a_run_with_nothing_new_does_not_read_the_past_year(make_village, monkeypatch):
    village = make_village(battery=BATTERY)
    village.measure("2024-04-27", "2024-05-03")
    for issue in noons("2024-04-30", "2024-05-01"):
        village.forecast(issue)
        village.run(issue, live=True)
    monkeypatch.delattr(measured, "scales")
    village.run("2024-05-01 12:15", live=True)
    assert len(village.rows("out_plan_hindsight")) == 2 * 24


def test_files_for_a_controller_go_when_the_plan_leaves_the_site_file(make_village, make_project):
    village = make_village()
    village.forecast("2024-05-01 12:00")
    village.backfill("2024-05")
    folder = write_plan_files(village.project)
    assert len(list(folder.iterdir())) == 5
    assert write_plan_files(make_project()) is None
    assert not list(folder.iterdir())


def test_plan_issue_setting_selects_among_the_forecasts_issues(make_village):
    village = make_village(site=ROLLING, issue="0 0 * * *")
    village.forecast("2024-05-01 00:00", "2024-05-01 06:00", "2024-05-02 00:00", "2024-05-02 06:00")
    village.run("2024-05-02 07:00", live=False)
    assert set(village.rows().issued_at) == {village.local("2024-05-02")}
    village.backfill("2024-05")
    assert set(village.rows().issued_at) == {village.local("2024-05-01"), village.local("2024-05-02")}


@pytest.mark.parametrize(
    ("plan", "bounds"),
    [
        ({}, (8, 12)),
        ({"interval": 0.8}, (9, 11)),
        ({"flexibility": 0.05}, (9.5, 10.5)),
        ({"flexibility": 0.5}, (8, 12)),
        ({"flexibility": "controllable"}, (9.25, 12)),
    ],
)
def test_flexibility_narrows_the_forecasts_interval(make_village, plan, bounds):
    village = make_village(site={"series": {"home": {"kind": "demand", "split_controllable": True}}}, **plan)
    village.forecast("2024-05-01 12:00", total_demand=10, **{"home.controllable": 0.75})
    village.backfill("2024-05")
    assert set(zip(village.rows().lower_kw, village.rows().upper_kw, strict=True)) == {bounds}


def test_without_a_tariff_or_a_generation_forecast_there_is_a_plan_and_a_warning(make_village):
    village = make_village(None, weights={"cost": 1, "renewables": 1})
    village.forecast("2024-05-01 12:00", total_demand=lambda t: 9 + 2 * (t.hour % 2))
    village.backfill("2024-05")
    assert list(village.rows().planned_kw) == pytest.approx([10] * 24)
    assert village.rows().import_price.isna().all()
    assert [m.split(",")[0] for m in village.rows("log_warnings").message] == [
        "Generation has no forecast",
        "There is no tariff",
    ]


def test_a_plant_with_no_demand_stores_its_output_for_the_better_price(make_village):
    tariff = {"import": 1, "export": [{"price": 0.3, "hours": "20:00-21:00"}, {"price": 0.1}]}
    village = make_village(
        tariff, site={"series": {"roof": {"kind": "solar"}}}, weights={"cost": 1}, battery=BATTERY
    )
    village.forecast("2024-05-01 12:00", total_generation=3)
    village.backfill("2024-05")
    # It starts with 10 kWh, and keeps just what the next day's dear hour takes.
    assert village.rows().stored_kwh.iloc[-1] == pytest.approx(5 / 0.9, abs=1e-3)
    saving = 5 * 0.3 - (2 * 5 / 0.9 - 10) / 0.9 * 0.1
    assert village.rows("out_plan_summaries").saving[0] == pytest.approx(saving, abs=1e-3)


def test_a_month_without_forecasts_has_no_rows_and_no_files(make_village):
    village = make_village(battery=BATTERY)
    assert village.backfill("2024-05").total() == 0
    assert write_plan_files(village.project) is None


def test_an_infeasible_issue_has_a_status_and_a_cause_but_no_numbers(make_village):
    village = make_village({"import": 0.2, "import_limit_kw": 12})
    village.forecast("2024-05-01 12:00", total_demand=lambda t: 10 + 5 * (t.hour == 18), total_generation=0)
    village.backfill("2024-05")
    document = json.loads((write_plan_files(village.project) / "plan.json").read_text())
    assert village.rows().empty
    assert (document["status"], document["saving"], document["schedule"]) == ("infeasible", None, [])
    assert list(village.rows("log_findings").cause) == [document["text"]]
    assert document["text"] == (
        "There is no plan for Thursday 2 May: at 18:00 on Thursday the site must import at least 13.0 kW, "
        "above its limit of 12 kW."
    )
    village.forecast("2024-06-01 12:00", total_demand=8, total_generation=0)
    village.backfill("2024-06")
    assert village.rows("log_findings").empty


def test_advice_says_when_how_much_and_what_it_saves(make_village):
    lines = [{"price": 0.4, "hours": "17:00-19:00"}, {"price": 0.1, "hours": "22:00-24:00"}, {"price": 0.25}]
    battery = {"capacity_kwh": 20, "power_kw": 3, "round_trip": 1, "wear_per_kwh": 0.2}
    village = make_village({"import": lines}, weights={"cost": 1}, battery=battery)
    village.forecast(*noons("2024-05-01", "2024-05-02"), total_demand=10, total_generation=0)
    village.backfill("2024-05")

    folder = write_plan_files(village.project)

    document = json.loads((folder / "plan.json").read_text())
    assert document["text"] == (
        "For Friday 3 May: move 4 kWh of demand and draw 6 kWh from the battery. This should save 1.80 EUR."
    )
    assert (
        [step["text"] for step in document["advice"]]
        == list(pd.read_csv(folder / "advice.csv").text)
        == [
            "Draw 6 kWh from the battery from 17:00 to 19:00, about 3 kW. This saves 1.20 EUR.",
            "Use 4 kWh less from 17:00 to 19:00, about 2 kW. This saves 1.60 EUR.",
            "Charge the battery with 6 kWh from 22:00 to 24:00, about 3 kW. This costs 0.60 EUR.",
            "Use 4 kWh more from 22:00 to 24:00, about 2 kW. This costs 0.40 EUR.",
        ]
    )
    schedule = pd.read_csv(folder / "schedule.csv", index_col="starts_at")
    assert (schedule.index[0], len(schedule)) == ("2024-05-02T12:00:00+02:00", 36)  # today's plan still runs
    assert list(schedule.loc["2024-05-03T17:00:00+02:00", ["shift_kw", "battery_kw"]]) == [-2, -3]
