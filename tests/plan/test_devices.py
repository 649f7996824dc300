"""Each kind of device, in hourly intervals from a Monday's midnight."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from energy_pipeline.plan import solving
from energy_pipeline.plan.headline import headline
from energy_pipeline.plan.horizon import times_of
from energy_pipeline.plan.optimisation import branching
from energy_pipeline.plan.optimisation.matrices import Infeasible
from energy_pipeline.plan.setpoints import curtailment_modes, setpoints_of
from energy_pipeline.plan.solving import solve

seeds = st.integers(0, 2**32)
HOUSE = {"kind": "heat", "power_kw": 4, "cop": 3, "loss_kw_per_k": 0.3, "capacity_kwh_per_k": 8}
HOUSE |= {"comfort": [19, 22], "level": 19}
DRYER = {"kind": "appliance", "power_kw": 3, "runs": "2h", "between": "01:00-06:00"}
KEPT = math.exp(-0.3 / 8)  # of the house's warmth above its steady temperature, after an hour


def van(energy_kwh, by="05:00", **more):
    return {
        "kind": "vehicle",
        "power_kw": 11,
        "needs": {"energy_kwh": energy_kwh, "from": "01:00", "by": by},
    } | more


def planned(problem):
    return solve(problem).schedule.powers.round(2).tolist()


def text(problem):
    return headline(solve(problem), times_of(problem.horizon.edges).to_pydatetime(), "EUR")


def test_a_battery_has_its_own_limit_each_way(make_problem):
    battery = {"capacity_kwh": 20, "charge_kw": 2, "discharge_kw": 5, "round_trip": 1}
    assert planned(make_problem(9, [0.1, 0.1, 0.1, 0.5, 0.4], battery=battery)) == [[2, 2, 2, -5, -1]]


def test_two_batteries_have_their_own_schedules_and_neither_charges_the_other(make_problem):
    devices = {
        "large": {"capacity_kwh": 30, "power_kw": 4, "round_trip": 0.81, "level": 30},
        "small": {"capacity_kwh": 5, "power_kw": 5, "round_trip": 0.81, "level": 1},
    }
    assert planned(make_problem([0, 6, 0], [0.1, 0.5, 0.9], devices=devices)) == [[0, -4, 0], [1.36, -2, 0]]


def test_a_vehicle_takes_its_energy_in_the_cheapest_hours_in_which_it_is_there(make_problem):
    prices = [0.01, 0.3, 0.1, 0.2, 0.4, 0.01]
    assert planned(make_problem(1, prices, devices={"van": van(15)})) == [[0, 0, 11, 4, 0, 0]]


def test_a_vehicle_never_charges_below_its_least_power(make_problem):
    problem = make_problem(1, [1, 0.3, 0.1, 0.2, 0.4], devices={"van": van(13, min_power_kw=4)})
    assert planned(problem) == [[0, 0, 9, 4, 0]]


def test_a_vehicle_that_cannot_be_filled_gets_all_it_can_and_its_shortfall_is_named(make_problem):
    problem = make_problem(1, [0.3] * 6, devices={"van": van(30)}, import_limit_kw=7)
    assert planned(problem) == [[0, 6, 6, 6, 6, 0]]
    assert "van will be 6.0 kWh short at 05:00 on Monday." in text(problem)


def test_an_appliance_runs_in_one_piece_though_its_two_cheapest_hours_are_apart(make_problem):
    prices = [0, 0.1, 0.5, 0.2, 0.25, 0.3, 0]
    assert planned(make_problem(1, prices, devices={"dryer": DRYER})) == [[0, 0, 0, 3, 3, 0, 0]]


def test_an_appliance_that_has_started_runs_on_and_does_not_start_again(make_problem):
    problem = make_problem(1, [0.9, 0.9, 0.1, 0.1], devices={"dryer": DRYER | {"between": "00:00-04:00"}})
    started = problem.states[0]._replace(started_at=problem.horizon.edges[0])
    assert planned(replace(problem, states=(started,))) == [[3, 3, 0, 0]]


def test_a_house_is_warmed_ahead_of_dear_hours_just_enough_to_coast_through_them(make_problem):
    schedule = solve(make_problem(1, [0.1, 0.1, 0.5, 0.5], devices={"house": HOUSE}, outside=5)).schedule
    assert schedule.powers[0, 2:].tolist() == [0, 0]
    assert schedule.levels[0, 1::2] == pytest.approx([5 + 14 / KEPT**2, 19], abs=1e-3)


def test_a_house_that_cannot_be_kept_warm_is_heated_at_full_power_and_says_how_cold_it_gets(make_problem):
    problem = make_problem(1, [0.3] * 4, devices={"house": HOUSE}, outside=-31)
    assert planned(problem) == [[4] * 4]
    worst = 9 + 10 * KEPT**4
    assert f"below 19 °C from 00:00 on Monday to 04:00 on Monday, at worst {worst:.1f} °C" in text(problem)


def test_a_house_that_the_weather_makes_too_warm_still_has_a_plan(make_problem):
    problem = make_problem(1, [0.3] * 4, devices={"house": HOUSE | {"level": 25}}, outside=32)
    assert planned(problem) == [[0] * 4]


@pytest.mark.parametrize(("share", "held_back"), [(1, [0, 6, 8]), (0.5, [0, 4, 4]), (0, [0, 0, 0])])
def test_only_plants_that_allow_it_are_curtailed_for_a_negative_price(make_problem, share, held_back):
    schedule = solve(make_problem(2, [0.2, 0.1, -0.1], [0.1, -0.05, -0.2], 8, curtailable=share)).schedule
    assert schedule.curtailed == pytest.approx(held_back, abs=1e-3)
    if share == 1:
        assert list(curtailment_modes(schedule)) == ["free", "no_export", "off"]


def test_a_battery_is_told_to_charge_hold_follow_and_discharge(make_problem):
    battery = {"capacity_kwh": 9, "power_kw": 10, "round_trip": 0.81}
    problem = make_problem([2, 2, 2, 2, 20], [0.1, 0.11, 0.6, 0.9, 0.2], [0, 0, 0, 0.5, 0], battery=battery)
    [setpoints] = setpoints_of(solve(problem).schedule)
    assert list(setpoints.mode[:4]) == ["charge", "hold", "follow", "discharge"]


def test_a_fault_of_the_solver_is_not_called_a_limit(make_problem, monkeypatch):
    def refuse(*_, **__):
        raise Infeasible

    monkeypatch.setattr(solving, "optimise", refuse)
    result = solve(make_problem(1, [0.3] * 6, devices={"van": van(5)}, import_limit_kw=50))
    assert (result.status, "solver" in result.cause) == ("failed", True)


def test_a_search_that_runs_out_of_nodes_still_gives_a_valid_plan(make_problem, monkeypatch):
    monkeypatch.setattr(branching, "NODE_LIMIT", 0)
    devices = {"van": van(13, min_power_kw=4), "dryer": DRYER}
    result = solve(make_problem(1, [1, 0.3, 0.1, 0.2, 0.4, 0.3], devices=devices, import_limit_kw=9))
    assert result.status == "not_proven"
    assert result.schedule.grid.max() <= 9.001


def random_farm(make_problem, random, hours):
    demand, generation = random.uniform(0, [[4], [12]], (2, hours))
    buy = random.uniform(0.05, 0.5, hours)
    devices = {
        name: {"capacity_kwh": size, "charge_kw": 3, "discharge_kw": 5, "round_trip": 0.81}
        | {"level": random.uniform(0, size), "wear_per_kwh": 0.01}
        for name, size in (("store", 12), ("shed", 4))
    }
    devices |= {"van": van(random.uniform(5, 20), min_power_kw=4), "dryer": DRYER, "house": HOUSE}
    outside = random.uniform(-5, 15, hours)
    return make_problem(demand, buy, buy * random.random(), generation, devices=devices, outside=outside)


def least_cost(problem, is_charging, start):
    """A linear programme in the powers alone, with the van's hours and the dryer's start given."""
    hours, terms = np.arange(6), problem.connection
    one, none, so_far = np.eye(6), np.zeros((6, 6)), np.tril(np.ones((6, 6)))
    # Blocks of six: charge and discharge of each battery, van, heat, import and export.
    left_over = (0.9 * terms.import_price.min() - 0.01) * 0.9
    per_battery = [np.full(6, -left_over * 0.9), np.full(6, 0.01 + left_over / 0.9)]
    costs = np.concatenate([*per_battery * 2, np.zeros(12), terms.import_price, -terms.export_price])
    gains = [[0.9 * so_far, -so_far / 0.9, none, none], [none, none, 0.9 * so_far, -so_far / 0.9]]
    warming = (1 - KEPT) * so_far * KEPT ** (hours[:, None] - hours)
    unheated = 19 * KEPT ** (hours + 1) + warming @ problem.horizon.outside
    levels = np.block(
        [*([*each, none, none, none, none] for each in gains), [*[none] * 5, 10 * warming, none, none]]
    )
    base = np.concatenate([np.repeat([state.level for state in problem.states[:2]], 6), unheated])
    need = problem.demand - problem.generation + 3 * ((start <= hours) & (hours < start + 2))
    sums = np.block([[-one, one, -one, one, -one, -one, one, -one], [np.repeat(np.arange(8) == 4, 6)]])
    found = optimize.linprog(
        costs,
        np.vstack([levels, -levels]),
        np.concatenate([np.repeat([12, 4, 22], 6) - base, base - np.repeat([0, 0, 19], 6)]),
        sums,
        np.append(need, problem.states[2].need.energy_kwh),
        [*([(0, 3)] * 6 + [(0, 5)] * 6) * 2, *((4 * on, 11 * on) for on in is_charging), *[(0, 4)] * 6]
        + [(0, None)] * 12,
    )
    return found.fun - left_over * base[[0, 6]].sum() if found.success else math.inf


@settings(max_examples=6)
@given(seeds)
def test_a_farms_plan_costs_what_the_best_of_all_choices_does(make_problem, seed):
    problem = random_farm(make_problem, np.random.default_rng(seed), 6)
    choices = itertools.product(itertools.product((0, 1), repeat=4), range(1, 5))
    best = min(least_cost(problem, (0, *on, 0), start) for on, start in choices)

    schedule = solve(problem).schedule

    left_over = (0.9 * problem.connection.import_price.min() - 0.01) * 0.9 * schedule.stored[-1]
    assert schedule.cost - left_over == pytest.approx(best, abs=5e-3)


@settings(max_examples=25)
@given(seeds, st.sampled_from([0, 4]), st.sampled_from([{"cost": 1}, {"cost": 1, "stability": 0.1}]))
def test_any_farms_plan_keeps_every_limit_and_balance(make_problem, seed, scenarios, weights):
    random = np.random.default_rng(seed)
    problem = random_farm(make_problem, random, 20)
    terms = replace(
        problem.connection, import_limit_kw=random.uniform(14, 25), export_limit_kw=random.uniform(0, 9)
    )
    terms = replace(terms, import_price=terms.import_price - 0.1, export_price=terms.export_price - 0.1)
    errors = random.normal(0, 1, (20, scenarios)) + random.normal(0, 2, scenarios)
    problem = replace(
        problem, connection=terms, weights=weights, errors=errors, curtailable=problem.generation / 2
    )

    schedule = solve(problem).schedule

    store, shed, car, dryer, heat = schedule.powers
    grid = problem.demand + schedule.powers.sum(axis=0) - problem.generation + schedule.curtailed
    assert schedule.grid == pytest.approx(grid)
    assert -terms.export_limit_kw - 1e-3 <= grid.min() <= grid.max() <= terms.import_limit_kw + 1e-3
    assert ((schedule.curtailed >= 0) & (schedule.curtailed <= problem.generation)).all()
    for place, (kw, size) in enumerate(((store, 12), (shed, 4))):
        stored = problem.states[place].level + np.cumsum(np.where(kw > 0, kw * 0.9, kw / 0.9))
        assert schedule.levels[place] == pytest.approx(stored)
        assert -5 <= kw.min() <= kw.max() <= 3
        assert -1e-6 <= stored.min() <= stored.max() <= size + 1e-6
    assert (store * shed > -1e-3).all()
    assert [car[1:5].sum(), car.sum()] == pytest.approx([problem.states[2].need.energy_kwh] * 2, abs=0.01)
    assert all(kw == 0 or 3.999 <= kw <= 11 for kw in car)
    first, second = np.flatnonzero(dryer)
    assert (second - first, 1 <= first <= 4, dryer.sum()) == (1, True, 6)
    temperature = 19
    for kw, outside, level in zip(heat, problem.horizon.outside, schedule.levels[4], strict=True):
        temperature += (1 - KEPT) * (outside + 10 * kw - temperature)
        assert (0 <= kw <= 4, 18.999 <= temperature <= 22.001, level) == (
            True,
            True,
            pytest.approx(temperature),
        )
