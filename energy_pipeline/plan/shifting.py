"""The exact plan where the intervals are tied together by nothing but their total."""

import bisect

import numpy as np

from energy_pipeline.plan.problem import Problem

TIE_BREAK = 1e-7  # with cost as the only aim: the weight of moving little, against the largest price


def is_separable(problem: Problem) -> bool:
    """No battery, peak charge or limit links the intervals, and each one's cost is convex."""
    connection = problem.connection
    return (
        problem.battery is None
        and not connection.peak_charge
        and bool(np.all(problem.upper - problem.generation <= connection.import_limit_kw))
        and bool(np.all(problem.generation - problem.lower <= connection.export_limit_kw))
        and bool(np.all(connection.export_price <= connection.import_price))
    )


def shift(problem: Problem) -> np.ndarray:
    """The best demand, by the breakpoint search for the continuous quadratic knapsack (Kiwiel 2008).

    At the optimum, one more kW adds the same to the objective in every interval that is free to move. The
    total is piecewise linear in that margin, so it is found between two corners, with no iteration error.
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
    total = problem.demand.sum()
    found = bisect.bisect_left(breakpoints, total, key=lambda multiplier: demand_at(multiplier).sum())
    below = demand_at(breakpoints[found - 1]) if found else problem.lower
    above = demand_at(breakpoints[found]) if found < len(breakpoints) else problem.upper
    gap = above.sum() - below.sum()
    between = below + (above - below) * (total - below.sum()) / gap if gap > 0 else above
    return np.clip(between, problem.lower, problem.upper)
