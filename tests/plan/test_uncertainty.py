"""What the forecast's errors, and the time after the plan, do to a plan."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from energy_pipeline.plan.solving import solve
from energy_pipeline.plan.spread import Spread, scenario_errors

LEVELS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
COST = {"weights": {"cost": 1}, "flexibility": 0}


def normal(deviation, length):
    return Spread.of(
        LEVELS, np.tile([NormalDist().inv_cdf(level) * deviation for level in LEVELS], (length, 1))
    )


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_scenarios_have_the_forecasts_spread_and_its_errors_correlation(correlation):
    spreads = normal(3, 24), normal(4, 24)
    errors = scenario_errors(spreads, [correlation] * 2, np.ones(24), np.zeros(24, int), 128)
    assert errors.std() == pytest.approx(5, rel=0.07)
    assert np.corrcoef(errors[3:].ravel(), errors[:-3].ravel())[0, 1] == pytest.approx(correlation, abs=0.07)


def test_a_battery_is_filled_for_a_dear_evening_whose_need_is_unsure(make_problem):
    battery = {"capacity_kwh": 20, "power_kw": 20, "round_trip": 1, "wear_per_kwh": 0.1}
    problem = make_problem([1, 5, 5], [0.1, 0.9, 0.9], battery=battery)
    errors = np.outer([0, 1, 1], [-3, 3])
    bought = [solve(each).schedule.battery[0] for each in (problem, replace(problem, errors=errors))]
    assert bought == pytest.approx([10, 16], abs=0.01)


@pytest.mark.parametrize(("confidence", "margin"), [(0.5, 0), (0.9, 1), (0.975, 2)])
def test_the_import_limit_is_kept_at_the_stated_probability(make_village, confidence, margin):
    tariff = {"import": [{"price": 0.1, "hours": "02:00-03:00"}, {"price": 0.4}], "import_limit_kw": 15}
    battery, homes = {"capacity_kwh": 200, "power_kw": 20}, {"series": {"home": {"kind": "demand"}}}
    village = make_village(tariff, site=homes, battery=battery, confidence=confidence, **COST)
    village.forecast("2024-05-01 12:00", total_demand=10)
    village.backfill("2024-05")
    assert village.rows().grid_kw.max() == pytest.approx(15 - margin, abs=0.01)


def test_a_limit_that_the_forecasts_error_may_pass_is_a_finding(make_village):
    village = make_village({"import": 0.2, "import_limit_kw": 11}, **COST)
    village.forecast("2024-05-01 12:00", total_demand=10, total_generation=0)
    village.backfill("2024-05")
    [finding] = village.rows("log_findings").itertuples()
    assert finding.cause.startswith("The import limit of 11 kW may be passed")
    assert "plan.confidence" in finding.remedy


def test_a_full_battery_is_spent_on_a_dear_day_and_not_kept_for_the_plans_end(make_village):
    tariff = {"import": [{"price": 0.41, "hours": "06:00-24:00"}, {"price": 0.2}]}
    village = make_village(tariff, battery={"capacity_kwh": 36, "power_kw": 10, "round_trip": 1}, **COST)
    village.forecast("2024-05-01 12:00", total_demand=2, total_generation=0)
    village.backfill("2024-05")
    assert village.rows().query("import_price > 0.4").grid_kw.sum() == pytest.approx(0, abs=0.1)


def test_what_would_be_curtailed_is_stored_for_after_the_plan(make_village):
    battery = {"capacity_kwh": 100, "power_kw": 20, "round_trip": 1}
    village = make_village({"import": 0.3, "export_limit_kw": 0}, battery=battery, **COST)
    village.forecast(
        "2024-05-01 12:00", total_demand=1, total_generation=lambda t: 11.0 * t.hour.isin(range(9, 14))
    )
    village.backfill("2024-05")
    assert village.rows().curtailed_kw.sum() == pytest.approx(0, abs=0.1)
    assert village.rows().stored_kwh.iloc[-1] == pytest.approx(50 + 55 - 24, abs=0.1)
