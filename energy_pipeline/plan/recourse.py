"""The scenarios' part of a plan's programme, which has two stages.

All scenarios share the demand and the devices other than batteries. In the first stage they also share each
battery's power, and the part of the forecast's error that it offsets. After it, the site will have planned
again, so there each scenario runs the batteries as suits it.
"""

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.plan.connection import OVER_LIMIT_LATER, prices_of
from energy_pipeline.plan.devices.contract import TIE_BREAK, Rates
from energy_pipeline.plan.horizon import Horizon
from energy_pipeline.plan.optimisation.linear import Linear
from energy_pipeline.plan.optimisation.programme import Part, Programme
from energy_pipeline.plan.problem import GridConnection, Problem


def scenario_names(problem: Problem) -> list[str]:
    """The suffix of each scenario's parts."""
    return [f" / {i}" for i in range(problem.errors.shape[1])] if problem.has_scenarios else []


def add_scenarios(programme: Programme, problem: Problem, load: Linear, share: float, rates: Rates) -> None:
    batteries, first = problem.batteries, slice(problem.first_stage)
    states = {device.name: state for device, state in zip(problem.devices, problem.states, strict=True)}
    planned, offset = {}, {}
    for battery in batteries:
        model = programme.part(battery.name)
        planned[battery.name] = model["charge"] - model["discharge"]
        offset[battery.name] = model.variables("offset", first.stop, upper=1, size=1)
        load -= planned[battery.name]
    horizon, means = _coarse(problem)
    need = programme.part(" scenarios").variables("need", len(horizon), -np.inf)
    programme.part(" scenarios").require("need", need == means @ (load - problem.generation))
    prices = [means @ (price / problem.horizon.hours) * horizon.hours for price in prices_of(problem, rates)]
    curtailable = means @ np.broadcast_to(problem.curtailable, len(problem.horizon))
    for suffix, error in zip(scenario_names(problem), (means @ problem.errors).T, strict=True):
        flow = need + error
        for name, battery in ((battery.name, battery) for battery in batteries):
            model = programme.part(name + suffix, share)
            power = battery.formulate(model, horizon, states[name], rates)
            model.require("first stage", power[first] == planned[name][first] - error[first] * offset[name])
            model.minimise(TIE_BREAK * horizon.hours * (model["charge"] + model["discharge"]))
            flow += power
        _add_flow(
            programme.part(f" connection{suffix}", share),
            problem.connection,
            flow,
            horizon.hours,
            prices,
            curtailable,
        )


def _coarse(problem: Problem) -> tuple[Horizon, np.ndarray]:
    """A horizon with hours in the second stage, which is quicker, and the matrix that gives its means."""
    fine, first = problem.horizon, problem.first_stage
    places = np.arange(len(fine) + 1)
    kept = (
        (places <= first)
        | (places >= fine.count)
        | ((fine.edges[fine.count] - fine.edges) % HOUR_SECONDS == 0)
    )
    edges = fine.edges[kept]
    means = (
        fine.share_within(edges[:-1, None], edges[1:, None]) * np.diff(fine.edges) / np.diff(edges)[:, None]
    )
    return Horizon(edges, int(kept[: fine.count].sum()), means @ np.nan_to_num(fine.outside)), means


def _add_flow(
    model: Part,
    terms: GridConnection,
    flow: Linear,
    hours: np.ndarray,
    prices: list[np.ndarray],
    curtailable: np.ndarray,
) -> None:
    """A simpler connection than the mean forecast's, since only its cost matters."""
    buy, sell = np.maximum(prices[0], 0), prices[1]  # or importing and spilling at once would pay without end
    imported = model.variables("imported", len(hours), upper=terms.import_limit_kw)
    exported = model.variables("exported", len(hours), upper=terms.export_limit_kw)
    over = model.variables("over", len(hours), upper=np.inf if np.isfinite(terms.import_limit_kw) else 0)
    most_spilled = np.inf if np.isfinite(terms.export_limit_kw) else curtailable * (sell < 0)
    spilled = model.variables("spilled", len(hours), upper=most_spilled)
    model.require("power balance", flow == imported + over - exported - spilled)
    model.minimise(
        buy * imported - np.minimum(sell, buy) * exported + TIE_BREAK * hours * (imported + exported)
    )
    model.minimise((buy + OVER_LIMIT_LATER * hours) * over)
