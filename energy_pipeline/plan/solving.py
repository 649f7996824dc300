"""Solves a Problem: returns its optimal schedule, or the reason why there is none."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from energy_pipeline.plan.formulation import Formulation
from energy_pipeline.plan.optimisation.matrices import Infeasible, SolverFailed
from energy_pipeline.plan.optimisation.optimum import optimise
from energy_pipeline.plan.problem import Problem
from energy_pipeline.plan.schedule import Schedule
from energy_pipeline.plan.shifting import is_separable, shift

Status = Literal["optimal", "not_proven", "infeasible", "failed"]

FEASIBILITY_TOLERANCE = 1e-8  # of Problem.size_kw: a smaller violation of a limit is accepted


@dataclass(frozen=True)
class SolverResult:
    status: Status
    schedule: Schedule | None = None
    cause: str = ""  # why there is no schedule
    interval: int | None = None  # the first interval that is infeasible by itself, if any


def solve(problem: Problem) -> SolverResult:
    """Solve by the simplest method that applies. Infeasibility and failure are returned as a status."""
    if is_separable(problem):
        return SolverResult("optimal", Schedule(problem, shift(problem)))
    if impossible := _impossible_interval(problem):
        return impossible
    try:
        return _with_scenarios(problem) if problem.has_scenarios else _solved(Formulation(problem))
    except Infeasible:
        return _infeasible(problem)
    except SolverFailed as error:
        return SolverResult("failed", cause=f"the solver stopped without an answer ({error}).")


def _solved(model: Formulation, *, is_rough: bool = False) -> SolverResult:
    optimum = optimise(model.programme, is_rough=is_rough)
    return SolverResult("optimal" if optimum.is_proven else "not_proven", model.schedule(optimum))


def _with_scenarios(problem: Problem) -> SolverResult:
    """A search over all scenarios would be slow, so what is on or off is planned on the mean first."""
    mean = replace(problem, errors=np.empty((0, 0)))
    settled, first = {}, None
    if any(device.is_switched for device in problem.devices):
        first = _solved(Formulation(mean))
        assert first.schedule
        for device, steps in zip(problem.devices, first.schedule.steps, strict=True):
            if device.is_switched:
                settled[device.name] = np.array([step.power for step in steps])
    try:
        result = _solved(Formulation(problem, settled), is_rough=True)
    except (Infeasible, SolverFailed):
        return replace(first or _solved(Formulation(mean)), status="not_proven")
    return replace(result, status="not_proven") if settled else result


def _impossible_interval(problem: Problem) -> SolverResult | None:
    """The first interval that breaks a limit whatever is done in the others."""
    connection = problem.connection
    sides = (
        ("import", connection.import_limit_kw, problem.lower - problem.generation - problem.most_given_kw),
        (
            "export",
            connection.export_limit_kw,
            np.minimum(problem.generation, 0) - problem.upper - problem.most_drawn_kw,
        ),
    )
    for name, limit, least in sides:
        if (
            over := np.flatnonzero(least[problem.span] > limit + FEASIBILITY_TOLERANCE * problem.size_kw)
        ).size:
            cause = (
                f"the site must {name} at least {least[over[0]]:,.1f} kW, above its limit of {limit:,g} kW."
            )
            return SolverResult("infeasible", cause=cause, interval=int(over[0]))
    return None


def _infeasible(problem: Problem) -> SolverResult:
    """Only a limit that the site breaks without a plan can make one impossible. Else the fault is ours."""
    connection, grid = problem.connection, Schedule.unplanned(problem).grid
    broken = [
        f"the {name} limit of {limit:,g} kW"
        for name, limit, sign in (
            ("import", connection.import_limit_kw, 1),
            ("export", connection.export_limit_kw, -1),
        )
        if (sign * grid).max() > limit
    ]
    if not broken:
        return SolverResult(
            "failed", cause="the solver found no plan, though the site keeps its limits without one."
        )
    batteries = ("", "the battery and ", "the batteries and ")[min(len(problem.batteries), 2)]
    cause = f"{batteries}the demand that can shift {'are' if batteries else 'is'} not enough to keep"
    return SolverResult("infeasible", cause=f"{cause} {' and '.join(broken)}.")
