"""The exact solution for demand shifting alone, when only the fixed total couples the intervals."""

import bisect

import numpy as np

from energy_pipeline.plan.problem import Problem

# For a cost-only objective: weight of the penalty on shifting, relative to the largest price.
TIE_BREAK = 1e-7


def is_separable(problem: Problem) -> bool:
    """Whether `shift` applies: no device, curtailment, peak charge or binding limit, and convex costs."""
    connection = problem.connection
    return (
        not problem.devices
        and not connection.peak_charge
        and len(problem.horizon) == problem.horizon.count
        and not np.any(problem.curtailable * (connection.export_price < 0))
        and bool(np.all(problem.upper - problem.generation <= problem.safe_import_kw))
        and bool(np.all(problem.generation - problem.lower <= connection.export_limit_kw))
        and bool(np.all(connection.export_price <= connection.import_price))
    )


def shift(problem: Problem) -> np.ndarray:
    """The optimal demand in kW, by breakpoint search for the continuous quadratic knapsack (Kiwiel 2008).

    At the optimum, every interval that is not at a bound has the same marginal cost: the Lagrange multiplier
    of the total. Total demand is piecewise linear in it, so interpolating between two breakpoints is exact.
    """
    buy = problem.scaled_weight("cost") * problem.connection.import_price
    sell = problem.scaled_weight("cost") * problem.connection.export_price
    curvature, linear_term = problem.curvature, problem.linear_term
    if not curvature:
        curvature = TIE_BREAK * (np.abs([buy, sell]).max() or 1.0) / problem.size_kw
        linear_term = curvature * problem.demand

    def demand_at(multiplier: float) -> np.ndarray:
        importing, exporting = ((linear_term + (multiplier - price) / 2) / curvature for price in (buy, sell))
        return np.clip(np.clip(problem.generation, importing, exporting), problem.lower, problem.upper)

    edges = (problem.lower, problem.upper, problem.generation)
    breakpoints = np.unique(
        [2 * (curvature * edge - linear_term) + price for edge in edges for price in (buy, sell)]
    )
    total = problem.demand.sum() + problem.shifted_kw
    found = bisect.bisect_left(breakpoints, total, key=lambda multiplier: demand_at(multiplier).sum())
    below = demand_at(breakpoints[found - 1]) if found else problem.lower
    above = demand_at(breakpoints[found]) if found < len(breakpoints) else problem.upper
    gap = above.sum() - below.sum()
    between = below + (above - below) * (total - below.sum()) / gap if gap > 0 else above
    return np.clip(between, problem.lower, problem.upper)
