"""Solves a programme without its discrete choices, by Clarabel."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from energy_pipeline.plan.optimisation.matrices import Bounds, Infeasible, Matrices, SolverFailed

TOLERANCE, REDUCED_TOLERANCE = 1e-10, 1e-6


class Point(NamedTuple):
    x: np.ndarray
    duals: np.ndarray  # by row: how far the objective falls as its right-hand side rises
    objective: float


def solve_continuous(matrices: Matrices, bounds: Bounds) -> Point:
    """Raises Infeasible or SolverFailed."""
    free = bounds.upper > bounds.lower
    x, count = np.where(free, 0.0, bounds.lower), int(free.sum())
    hessian = sparse.csc_matrix((2 * matrices.curvature[free], np.arange(count), np.arange(count + 1)))
    matrix, rhs = _conic_form(matrices, bounds, free, x)
    cones = [
        clarabel.ZeroConeT(matrices.equalities),
        clarabel.NonnegativeConeT(len(rhs) - matrices.equalities),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
    settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = (
        REDUCED_TOLERANCE
    )
    for is_careful in (False, True):  # that takes twice the time, and is seldom needed
        settings.iterative_refinement_enable = settings.equilibrate_enable = is_careful
        result = clarabel.DefaultSolver(hessian, matrices.cost[free], matrix, rhs, cones, settings).solve()
        if (status := str(result.status)) == "Solved":
            break
    if "PrimalInfeasible" in status:
        raise Infeasible
    if "Solved" not in status:
        raise SolverFailed(status)
    x[free] = result.x
    x = np.clip(x, *bounds)
    return Point(x, np.array(result.z[: len(matrices.rhs)]), matrices.objective(x))


def _conic_form(
    matrices: Matrices, bounds: Bounds, free: np.ndarray, fixed: np.ndarray
) -> tuple[sparse.csc_matrix, np.ndarray]:
    """The constraints on the free variables in Clarabel's form: equalities, inequalities, then bounds."""
    rows, columns, coefficients = matrices.rows, matrices.columns, matrices.coefficients
    rhs = matrices.rhs - np.bincount(rows, coefficients * fixed[columns], len(matrices.rhs))
    floored, capped = (np.flatnonzero(free & np.isfinite(bound)) for bound in bounds)
    rows = np.append(rows, len(rhs) + np.arange(len(capped) + len(floored)))
    columns = np.concatenate([columns, capped, floored])
    coefficients = np.concatenate([coefficients, np.ones(len(capped)), -np.ones(len(floored))])
    rhs, kept = np.concatenate([rhs, bounds.upper[capped], -bounds.lower[floored]]), free[columns]
    entries = coefficients[kept], (rows[kept], (np.cumsum(free) - 1)[columns[kept]])
    return sparse.csc_matrix(entries, shape=(len(rhs), free.sum())), rhs
