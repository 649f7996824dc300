import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from energy_pipeline.plan.problem import Scales
from energy_pipeline.plan.scales import usual_scales
from energy_pipeline.plan.schedule import reduction_rate
from energy_pipeline.plan.solving import solve

seeds = st.integers(0, 2**32)
LOSSLESS = {"capacity_kwh": 10, "power_kw": 5, "round_trip": 1}


def random_weights(random):
    weights = random.random(3) * random.permutation([1, *random.integers(0, 2, 2)])
    return dict(zip(("cost", "renewables", "stability"), weights / weights.sum(), strict=True))


def left_over_value(problem, stored):
    """What a plan of one day counts for the energy that it leaves: nine tenths of the lowest price."""
    own, terms = problem.devices[0].settings, problem.connection
    has_need = (problem.demand > problem.generation).any()
    price = max(0.9 * np.min([terms.import_price, terms.import_price if has_need else terms.export_price]), 0)
    value = stored * own.efficiency * max(price - own.wear_per_kwh, 0)
    return problem.weights.get("cost", 0) * value / len(problem.demand) / problem.scales.cost


def objective(problem, load, delivered=0.0):
    """An independent implementation of the objective, for many candidates. Infinite if a limit is broken."""
    terms, scales, weights = problem.connection, problem.scales, problem.weights
    flow = np.maximum(load - problem.generation, np.minimum(-terms.export_limit_kw, load))
    bill = terms.import_price * flow.clip(min=0) + terms.export_price * flow.clip(max=0)
    bill = bill + delivered * (problem.devices[0].settings.wear_per_kwh if problem.devices else 0)
    peak = terms.peak_charge * (flow.max(axis=-1) - terms.peak_kw).clip(min=0) / load.shape[-1]
    level = problem.demand.mean()
    variance = ((load - level) ** 2).mean(axis=-1) + (level - scales.demand_kw) ** 2
    value = (
        weights.get("cost", 0) * (bill.mean(axis=-1) + peak) / scales.cost
        + weights.get("renewables", 0) * ((load - problem.generation) ** 2).mean(axis=-1) / scales.renewables
        + weights.get("stability", 0) * variance / scales.stability
    )
    kept = (flow <= terms.import_limit_kw + 1e-6) & (flow >= -terms.export_limit_kw - 1e-6)
    return np.where(kept.all(axis=-1), value, np.inf)


@given(seeds)
def test_shifting_keeps_total_and_bounds_and_matches_or_beats_scipy(make_problem, seed):
    random = np.random.default_rng(seed)
    demand, generation, room = random.uniform(0, [[20], [25], [5]], (3, 8))
    buy = random.uniform(-0.1, 0.4, 8)
    problem = make_problem(
        demand, buy, buy - random.uniform(0, 0.2), generation, room, weights=random_weights(random)
    )
    problem = replace(problem, scales=Scales(cost=2, renewables=60, stability=30, demand_kw=10))

    schedule = solve(problem).schedule

    general = optimize.minimize(
        lambda load: objective(problem, load),
        demand,
        method="SLSQP",
        bounds=list(zip(problem.lower, problem.upper, strict=True)),
        constraints=optimize.LinearConstraint(np.ones(8), demand.sum(), demand.sum()),
    )
    assert schedule.planned.sum() == pytest.approx(demand.sum(), abs=1e-9)
    assert np.all((problem.lower <= schedule.planned) & (schedule.planned <= problem.upper))
    assert schedule.objective == pytest.approx(objective(problem, schedule.planned))
    assert schedule.objective <= general.fun + 1e-7


@given(seeds, st.sampled_from([23, 24, 25]), st.sampled_from([0.01, 1, 1000]))
@settings(max_examples=80)
def test_any_plan_keeps_every_limit_and_the_energy_balance(make_problem, seed, hours, size):
    random = np.random.default_rng(seed)
    demand, generation, room = random.uniform(0, [[20], [30], [4]], (3, hours)) * size
    capacity, power = random.uniform(1, [60, 20]) * size
    floor, ceiling, round_trip = random.uniform([0, 0.6, 0.5], [0.4, 1, 1])
    start = random.uniform(floor, ceiling) * capacity
    battery = {
        "capacity_kwh": capacity,
        "power_kw": power,
        "round_trip": round_trip,
        "floor": floor,
        "ceiling": ceiling,
    }
    most_in, most_out = (
        random.choice([limit, np.inf]) for limit in ((demand - generation).max(initial=0), 5 * size)
    )
    buy = random.uniform(-0.1, 0.4, hours)
    problem = make_problem(
        *(demand, buy, buy - random.uniform(-0.02, 0.2, hours), generation, room),
        battery=battery | {"wear_per_kwh": random.choice([0, 0.03])},
        start_kwh=start,
        weights=random_weights(random),
        import_limit_kw=most_in,
        export_limit_kw=most_out,
        peak_charge=random.choice([0, 2]),
    )
    problem = replace(problem, scales=usual_scales(demand, generation, buy))

    plan, slack = solve(problem).schedule, 1e-6 * size

    gained = np.where(plan.battery > 0, round_trip**0.5, round_trip**-0.5) * plan.battery
    assert np.diff(plan.stored, prepend=start) == pytest.approx(gained, abs=slack)
    assert floor * capacity - slack <= plan.stored.min() <= plan.stored.max() <= ceiling * capacity + slack
    assert np.abs(plan.battery).max() <= power
    assert plan.planned.sum() == pytest.approx(demand.sum(), abs=slack)
    assert np.all((problem.lower <= plan.planned) & (plan.planned <= problem.upper))
    flow = plan.planned + plan.battery - generation + plan.curtailed
    assert -most_out - slack <= flow.min() <= flow.max() <= most_in + slack
    assert np.all((plan.curtailed <= generation) & ((plan.curtailed == 0) | (flow <= slack - most_out)))
    assert (
        plan.objective - left_over_value(problem, plan.stored[-1] - start)
        <= objective(problem, demand) + 1e-3
    )


def brute_force(problem):
    """The best of all three-hour plans on a grid of quarter kWh stored and half kW shifted."""
    battery, start = problem.devices[0].settings, problem.states[0].level
    levels = np.arange(0, battery.capacity_kwh + 0.1, 0.25)
    gained = np.diff([(start, *later) for later in itertools.product(levels, repeat=3)])
    powers = gained * np.where(gained > 0, 1 / battery.efficiency, battery.efficiency)
    possible = (np.abs(powers) <= battery.power_kw).all(axis=1)
    powers, left = powers[possible, None], left_over_value(problem, start + gained[possible].sum(axis=1))
    shifts = np.array([s for s in itertools.product(np.arange(-1, 1.1, 0.5), repeat=3) if sum(s) == 0])
    return (objective(problem, problem.demand + shifts + powers, (-powers).clip(min=0)) - left[:, None]).min()


@given(seeds, st.sampled_from([1, 0.64]), st.booleans())
@settings(max_examples=120)
def test_a_small_plan_that_claims_to_be_best_matches_a_brute_force_search(
    make_problem, seed, round_trip, linear
):
    random = np.random.default_rng(seed)
    problem = make_problem(
        random.integers(1, 5, 3),
        *random.uniform(-0.3, 0.4, (2, 3)),
        generation=random.integers(0, 7, 3),
        room=1,
        battery={"capacity_kwh": 4, "power_kw": 2, "round_trip": round_trip, "wear_per_kwh": 0.01},
        start_kwh=2,
        weights=None if linear else random_weights(random),
        export_limit_kw=random.choice([1, np.inf]),
        peak_charge=random.choice([0, 0.2]),
    )

    outcome, searched = solve(problem), brute_force(problem)

    found = objective(problem, outcome.schedule.load, (-outcome.schedule.battery).clip(min=0))
    found -= left_over_value(problem, outcome.schedule.stored[-1])
    assert outcome.status == "optimal" or not linear
    if outcome.status == "optimal":
        assert found <= searched + 1e-3
    if linear and round_trip == 1 and not problem.connection.peak_charge:  # then the best lies on the grid
        assert found == pytest.approx(searched, abs=1e-3)


@pytest.mark.parametrize("battery", [None, LOSSLESS])
def test_nothing_moves_where_moving_gains_nothing(make_problem, battery):
    plan = solve(make_problem([3, 9, 5], 0.2, room=1, battery=battery)).schedule
    assert plan.planned == pytest.approx([3, 9, 5], abs=0.01)
    assert plan.battery == pytest.approx(0, abs=0.01)


def test_a_quiet_day_does_not_make_the_battery_waste_energy_to_look_usual(make_problem):
    battery = LOSSLESS | {"round_trip": 0.64}
    problem = make_problem([3, 3], 0, room=1, battery=battery, start_kwh=5, weights={"stability": 1})
    plan = solve(replace(problem, scales=Scales(demand_kw=10))).schedule
    assert plan.battery == pytest.approx(0, abs=0.01)
    assert plan.indicators["stability"] == pytest.approx((10 - 3) ** 2)


def test_among_equal_prices_the_battery_discharges_where_the_need_is_greatest(make_problem):
    plan = solve(make_problem([1, 9, 7, 3], [0.1, 0.3, 0.3, 0.3], battery=LOSSLESS)).schedule
    assert plan.grid == pytest.approx([6, 5.5, 5.5, 3], abs=0.01)


def test_a_peak_charge_flattens_the_import_but_not_below_the_months_peak(make_problem):
    def plan(peak_kw):
        battery = LOSSLESS | {"wear_per_kwh": 0.01}
        problem = make_problem([2, 3, 10], 0.2, battery=battery, peak_charge=3, peak_kw=peak_kw)
        return solve(problem).schedule

    assert plan(0).grid == pytest.approx([5, 5, 5], abs=1e-4)
    assert plan(0).cost == pytest.approx(15 * 0.2 + 5 * 0.01 + 5 * 3)
    assert plan(8).grid.max() == pytest.approx(8, abs=1e-4)
    assert plan(8).cost == pytest.approx(15 * 0.2 + 2 * 0.01)


@pytest.mark.parametrize(("wear", "drawn"), [(0.09, 5), (0.11, 0)])
def test_the_battery_cycles_only_where_the_gain_pays_for_its_wear(make_problem, wear, drawn):
    problem = make_problem(8, [0.1, 0.2], battery=LOSSLESS | {"wear_per_kwh": wear})
    assert solve(problem).schedule.battery == pytest.approx([drawn, -drawn], abs=1e-4)


def test_a_battery_below_its_floor_starts_from_its_true_charge_and_recovers(make_problem):
    battery = LOSSLESS | {"power_kw": 2, "floor": 0.4}
    plan = solve(make_problem(5, [0.9, 0.9, 0.9, 0.1], battery=battery, start_kwh=1)).schedule
    assert plan.stored == pytest.approx([3, 4, 4, 4], abs=1e-4)


def test_recovery_waits_for_room_under_the_import_limit(make_problem):
    problem = make_problem([6, 5, 1], 0.2, battery=LOSSLESS | {"floor": 0.4}, start_kwh=1, import_limit_kw=6)
    assert solve(problem).schedule.stored == pytest.approx([1, 2, 4], abs=1e-4)


def test_negative_prices_do_not_make_the_battery_charge_and_discharge_at_once(make_problem):
    battery = {"capacity_kwh": 4, "power_kw": 10, "round_trip": 0.64}
    outcome = solve(make_problem(20, [-0.1, -0.2], battery=battery, start_kwh=4))
    assert outcome.status == "optimal"
    assert outcome.schedule.battery == pytest.approx([-4 * 0.8, 4 / 0.8])


def test_export_paid_more_than_import_gives_a_real_flow_and_is_proven_only_for_cost(make_problem):
    problem = make_problem([0, 1], 0.1, sell=0.3, battery=LOSSLESS, start_kwh=5)
    best, mixed = solve(problem), solve(replace(problem, weights={"cost": 0.999, "stability": 0.001}))
    assert (best.status, mixed.status) == ("optimal", "not_proven")
    assert best.schedule.cost == pytest.approx(-5 * 0.3 + 1 * 0.1)


def test_generation_is_curtailed_only_after_the_battery_is_full(make_problem):
    battery = LOSSLESS | {"capacity_kwh": 3}
    plan = solve(
        make_problem([1, 6], 0.2, 0.05, generation=[10, 0], battery=battery, export_limit_kw=4)
    ).schedule
    assert plan.curtailed == pytest.approx([10 - 1 - 3 - 4, 0], abs=1e-4)


def test_limits_far_beyond_the_sites_size_change_nothing(make_problem):
    problem = make_problem(8, [0.1, 0.2], battery=LOSSLESS, import_limit_kw=1e12, export_limit_kw=1e12)
    assert solve(problem).schedule.battery == pytest.approx([5, -5], abs=1e-4)


def test_an_hour_above_the_import_limit_gives_the_cause_and_no_numbers(make_problem):
    outcome = solve(make_problem([2, 20], 0.2, room=1, battery=LOSSLESS, start_kwh=5, import_limit_kw=10))
    assert (outcome.status, outcome.schedule, outcome.interval) == ("infeasible", None, 1)
    assert "import at least 14.0 kW, above its limit of 10 kW" in outcome.cause


def test_too_much_energy_for_the_import_limit_gives_the_cause_and_no_numbers(make_problem):
    outcome = solve(make_problem([11, 11], 0.2, battery=LOSSLESS, start_kwh=1, import_limit_kw=10))
    assert (outcome.status, outcome.schedule) == ("infeasible", None)
    assert "not enough to keep the import limit of 10 kW" in outcome.cause


def test_scales_are_the_studys_denominators():
    scales = usual_scales(np.array([2.0, 4, 6]), np.array([1, np.nan, 9]), np.array([0.5, 0.25, 1]))
    assert scales == Scales(cost=8 / 3, renewables=(1 + 9) / 2, stability=4, demand_kw=4)


def test_a_history_of_zeros_gives_scales_that_can_be_divided_by():
    assert usual_scales(*np.zeros((3, 5))) == Scales(1, 1, 1, 0)


def test_earning_more_is_a_reduction_too():
    assert [reduction_rate(2, 1.5), reduction_rate(-2, -2.5)] == [0.25, 0.25]
    assert np.isnan(reduction_rate(0, 0))
