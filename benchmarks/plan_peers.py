"""Cost and time of the farm's plans beside those of EMHASS, for the same problems and forecasts.

    python -m benchmarks.farm SHARED --folder DIR
    python -m benchmarks.plan_peers DIR PYTHON [--problems 50] [--gap 0]

PYTHON is that of an environment with emhass==0.18.7. The problems are spread over the year: each has 48 hours
of quarter-hours from 08:00, and a charge and a temperature drawn at random. EMHASS must end with our plan's
charge and temperature, so that the costs compare. Its powers are run through our devices and prices.
"""

import argparse
import json
import subprocess
import time
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.farm import DEVICES
from energy_pipeline.plan import queries
from energy_pipeline.plan.horizon import Horizon
from energy_pipeline.plan.inputs import plan_inputs
from energy_pipeline.plan.meters import Meters
from energy_pipeline.plan.planner import Planner
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.problem import Problem
from energy_pipeline.plan.schedule import Schedule
from energy_pipeline.plan.solving import solve
from energy_pipeline.project import Project

VAN, DRYER, HOUSE = (DEVICES[name] for name in ("van", "dryer", "house"))
STEPS, W = 192, 1000
KEPT = np.exp(-0.25 * HOUSE["loss_kw_per_k"] / HOUSE["capacity_kwh_per_k"])
# Its loads are the van's two nights, the dryer's two days, and the house.
LOADS = {
    "def_total_hours": [VAN["needs"][0]["energy_kwh"] / VAN["power_kw"]] * 2 + [2, 2, 0],
    "def_start_timestep": [40, 136, 0, 96, 0],
    "def_end_timestep": [92, 188, 40, 136, 0],
}


def problems(project: Project, count: int) -> list[Problem]:
    site, random = project.site, np.random.default_rng(0)
    with project.warehouse.reading() as db:
        issues = pd.DatetimeIndex(
            db.execute("select distinct issued_at from out_forecasts order by 1").df().issued_at
        )
        hours = [(issues + pd.Timedelta(days=later)).tz_convert(site.timezone).hour for later in (0, 2)]
        mornings = issues[(hours[0] == 8) & (hours[1] == 8)][:-3]
        chosen = mornings[np.linspace(0, len(mornings) - 1, count).astype(int)]
        forecasts, prices = queries.forecasts(db, Meters.of(db, site), site, chosen), PriceList.of(db, site)
    planner, found = Planner(site, None), []
    for inputs in plan_inputs(prices, forecasts):
        levels = [*random.uniform([3, 0], [30, 10]), 0, 0, random.uniform(19, 21)]
        states = [
            device.empty_state(inputs.edges[0])._replace(level=level)
            for device, level in zip(planner.devices, levels, strict=True)
        ]
        found.append(planner.problem(inputs, states, 0))
    return found


def peer_settings(problem: Problem) -> dict[str, Any]:
    """Its limits for a battery are on the battery's side of the losses."""
    batteries = [each.settings for each in problem.batteries]
    return {
        "set_use_battery": True,
        "set_use_pv": True,
        "set_nodischarge_to_grid": False,
        "compute_curtailment": True,
        "maximum_power_from_grid": 60 * W,
        "maximum_power_to_grid": 60 * W,
        "number_of_batteries": 2,
        "battery_discharge_power_max": [W * own.most_out_kw / own.efficiency for own in batteries],
        "battery_charge_power_max": [W * own.most_in_kw * own.efficiency for own in batteries],
        "battery_discharge_efficiency": [own.efficiency for own in batteries],
        "battery_charge_efficiency": [own.efficiency for own in batteries],
        "battery_nominal_energy_capacity": [W * own.capacity_kwh for own in batteries],
        "battery_minimum_state_of_charge": [own.floor for own in batteries],
        "battery_maximum_state_of_charge": [own.ceiling for own in batteries],
        "weight_battery_discharge": [own.wear_per_kwh for own in batteries],
        "number_of_deferrable_loads": 5,
        "nominal_power_of_deferrable_loads": [W * own["power_kw"] for own in (VAN, VAN, DRYER, DRYER, HOUSE)],
        "minimum_power_of_deferrable_loads": [W * VAN["min_power_kw"]] * 2 + [0] * 3,
        "treat_deferrable_load_as_semi_cont": [False, False, True, True, False],
        "set_deferrable_load_single_constant": [False, False, True, True, False],
        "operating_hours_of_each_deferrable_load": LOADS["def_total_hours"],
        "start_timesteps_of_each_deferrable_load": LOADS["def_start_timestep"],
        "end_timesteps_of_each_deferrable_load": LOADS["def_end_timestep"],
        "is_electric_load": [True] * 5,
        "cost_forecast_per_deferrable_load": [None] * 5,
        **{
            name: [0] * 5
            for name in (
                *(
                    "set_deferrable_startup_penalty",
                    "deferrable_load_max_cost",
                    "set_deferrable_max_startups",
                ),
                *("def_minimum_on_time", "def_minimum_off_time"),
            )
        },
    }


def peer_problem(ours: Schedule) -> dict[str, Any]:
    """Its temperatures are those at each interval's start, so the last one's heating is taken from ours."""
    problem, span, (lowest, highest) = ours.problem, ours.problem.span, HOUSE["comfort"]
    sizes, start = (
        np.array([each.settings.capacity_kwh for each in problem.batteries]),
        problem.states[4].level,
    )
    load = problem.demand[span] + np.append(np.zeros(STEPS - 1), ours.powers[4, -1])
    heat = {
        "cooling_constant": (1 - KEPT) * 4,
        "heating_rate": (1 - KEPT) * 4 * HOUSE["cop"] * HOUSE["power_kw"] / HOUSE["loss_kw_per_k"],
        "start_temperature": start,
        "min_temperatures": [lowest] * (STEPS - 1) + [ours.levels[4, -2] - 1e-4],
        "max_temperatures": [max(highest, ours.levels[4].max() + 1e-3)] * STEPS,
    }
    series = {
        "p_pv": W * problem.generation[span],
        "p_load": W * load,
        "unit_load_cost": problem.connection.import_price[span],
        "unit_prod_price": problem.connection.export_price[span],
    }
    charges = {
        "soc_init": [state.level for state in problem.states[:2]] / sizes,
        "soc_final": ours.levels[:2, -1] / sizes,
    }
    return {
        "series": {name: values.tolist() for name, values in series.items()},
        "outside": problem.horizon.outside[span].tolist(),
        "def_load_config": [{}] * 4 + [{"thermal_config": heat}],
        "arguments": LOADS
        | {name: own.tolist() for name, own in charges.items()}
        | {"def_init_temp": [None] * 4 + [start]},
    }


def peer_schedule(ours: Schedule, rows: pd.DataFrame) -> Schedule:
    problem, kw = ours.problem, rows.filter(regex="^P_").astype(float) / W
    loads = kw.filter(regex=r"^P_deferrable\d$").to_numpy().T
    heat = np.append(loads[4, :-1], ours.powers[4, -1])
    powers = [*-kw.filter(regex=r"^P_batt_?\d$").to_numpy().T, loads[:2].sum(0), loads[2:4].sum(0), heat]
    span = Horizon(problem.horizon.edges[: STEPS + 1], STEPS, problem.horizon.outside[:STEPS])
    return Schedule.of(
        replace(problem, horizon=span), ours.planned, powers, kw.P_PV_curtailment.to_numpy(), {}
    )


def is_like(theirs: Schedule, ours: Schedule) -> bool:
    """Whether it meets the needs, runs the dryer twice, and leaves as much in store."""
    runs = sum(is_on for is_on, _ in groupby(theirs.powers[3] > 0))
    is_met = not any(step.unmet for steps in theirs.steps for step in steps)
    return is_met and runs == 2 and bool((theirs.levels[:, -1] > ours.levels[:, -1] - 0.01).all())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("python")
    parser.add_argument("--problems", type=int, default=50)
    parser.add_argument("--gap", type=float, help="at which EMHASS's search stops. By default its own, 0.01")
    given, ours, seconds = parser.parse_args(), [], []
    for problem in problems(Project.open(given.folder), given.problems):
        began = time.perf_counter()
        schedule = solve(problem).schedule
        seconds.append(time.perf_counter() - began)
        assert schedule
        ours.append(schedule)
    settings = peer_settings(ours[0].problem) | (
        {} if given.gap is None else {"lp_solver_mip_rel_gap": given.gap}
    )
    task = json.dumps({"settings": settings, "problems": list(map(peer_problem, ours))})
    command = [given.python, "-P", str(Path(__file__).with_name("emhass_peer.py"))]
    answers = json.loads(
        subprocess.run(command, input=task, stdout=subprocess.PIPE, text=True, check=True).stdout
    )
    theirs = [peer_schedule(own, pd.DataFrame(each["rows"])) for own, each in zip(ours, answers, strict=True)]
    table = pd.DataFrame(
        {
            "cost": [each.cost for each in ours],
            "its_cost": [each.cost for each in theirs],
            "seconds": seconds,
            "its_seconds": [each["seconds"] for each in answers],
            "its_status": [each["status"] for each in answers],
            "is_like": list(map(is_like, theirs, ours)),
        }
    )
    table["dearer"] = (table.cost - table.its_cost) / table.its_cost.abs()
    print(table.round(4).to_string())
    print(f"{table.is_like.sum()} of its {len(table)} plans meet the same needs, and leave as much in store.")
    print(table[["cost", "its_cost", "seconds", "its_seconds"]].agg(["sum", "median"]).round(2))
    print(f"Ours is at worst {table.dearer.max():.3%} dearer.")


if __name__ == "__main__":
    main()
