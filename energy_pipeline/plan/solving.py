"""Solves a Problem: returns its optimal schedule, or the reason why there is none."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from energy_pipeline.plan.formulation import Formulation
from energy_pipeline.plan.problem import Problem, Schedule
from energy_pipeline.plan.programme import Infeasible, Solution, SolverFailed
from energy_pipeline.plan.shifting import is_separable, shift

Status = Literal["optimal", "not_proven", "infeasible", "failed"]

OPTIMALITY_GAP = 1e-7  # per interval: a schedule within this of the relaxation's objective is optimal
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
        return SolverResult("optimal", Schedule(problem, shift(problem), np.zeros_like(problem.demand)))
    if impossible := _impossible_interval(problem):
        return impossible
    try:
        return _solve_programme(Formulation(problem))
    except Infeasible:
        return SolverResult("infeasible", cause=_infeasibility_cause(problem))
    except SolverFailed as error:
        return SolverResult("failed", cause=f"the solver stopped without an answer ({error}).")


def _solve_programme(model: Formulation) -> SolverResult:
    """Solve the relaxation. If the schedule made from it is feasible and as good, it is optimal.

    Otherwise each interval's direction (charge or discharge, import or export) is fixed and the programme is
    solved again. The directions come from a MILP if the objective is linear, and else from the relaxed
    schedule.
    """
    programme = model.programme
    relaxed = programme.solve()
    schedule = model.schedule(relaxed.values)
    if _attains_bound(model, schedule, relaxed):
        return SolverResult("optimal", schedule)
    if not model.problem.curvature:
        use_first, proven = programme.solve_binaries()
        return SolverResult(
            "optimal" if proven else "not_proven", model.schedule(programme.solve(use_first).values)
        )
    values = model.values(schedule)
    try:
        fixed = programme.solve(values[programme.first] > values[programme.second])
    except Infeasible:
        fixed = programme.solve(programme.solve_binaries()[0])
    return SolverResult("not_proven", model.schedule(fixed.values))


def _attains_bound(model: Formulation, schedule: Schedule, bound: Solution) -> bool:
    within = (
        -schedule.grid.min() <= model.problem.connection.export_limit_kw + FEASIBILITY_TOLERANCE * model.unit
    )
    return (
        within
        and model.programme.objective(model.values(schedule))
        <= bound.objective + OPTIMALITY_GAP * model.count
    )


def _impossible_interval(problem: Problem) -> SolverResult | None:
    """The first interval that breaks a limit whatever is done in the others."""
    connection = problem.connection
    sides = (
        ("import", connection.import_limit_kw, problem.lower - problem.generation),
        ("export", connection.export_limit_kw, np.minimum(problem.generation, 0) - problem.upper),
    )
    for name, limit, flow in sides:
        least = flow - problem.power_kw
        if (over := np.flatnonzero(least > limit + FEASIBILITY_TOLERANCE * problem.size_kw)).size:
            cause = (
                f"the site must {name} at least {least[over[0]]:,.1f} kW, above its limit of {limit:,g} kW."
            )
            return SolverResult("infeasible", cause=cause, interval=int(over[0]))
    return None


def _infeasibility_cause(problem: Problem) -> str:
    connection = problem.connection
    broken = [
        f"the {name} limit of {limit:,g} kW"
        for name, limit, sign in (
            ("import", connection.import_limit_kw, 1),
            ("export", connection.export_limit_kw, -1),
        )
        if (sign * problem.unplanned().grid).max() > limit
    ]
    means = (
        "the battery and the demand that can shift are" if problem.battery else "the demand that can shift is"
    )
    return f"{means} not enough to keep {' and '.join(broken) or 'the limits'}."
