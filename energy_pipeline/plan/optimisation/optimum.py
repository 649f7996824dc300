"""Solves a programme by the quickest method that gives a valid solution."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from energy_pipeline.plan.optimisation.branching import CURVED, search
from energy_pipeline.plan.optimisation.interior_point import Point, solve_continuous
from energy_pipeline.plan.optimisation.linear import Linear
from energy_pipeline.plan.optimisation.matrices import Bounds, Infeasible, Matrices, SolverFailed
from energy_pipeline.plan.optimisation.programme import Name, Programme

# Above the relaxation's objective, in which 1 is about one interval at the site's full power.
GOOD_GAP = 0.05


@dataclass(frozen=True)
class Optimum:
    matrices: Matrices
    point: Point
    is_proven: bool

    def __getitem__(self, expression: Linear) -> np.ndarray:
        return expression.at(self.point.x * self.matrices.size)

    def marginal_value(self, constraint: Name) -> np.ndarray:
        """By row, how far the objective falls if the constraint's right-hand side rises by 1."""
        rows = self.matrices.rows_of[constraint]
        return self.point.duals[rows] * self.matrices.dual_size[rows]


def optimise(programme: Programme, *, is_rough: bool = False) -> Optimum:
    """Solve the relaxation, and round it. If that is not as good, search. Raises Infeasible or SolverFailed.

    With squares in the objective the search is slow and proves nothing, so a good rounding is enough there.
    It also is with `is_rough`.
    """
    matrices = Matrices.of(programme)
    if not matrices.is_finite:
        raise SolverFailed("its model has a number that is not finite")
    relaxed = solve_continuous(matrices, matrices.bounds)
    is_whole, clashes = matrices.is_whole(relaxed.x), matrices.clashes(relaxed.x)
    if is_whole and not clashes.any():
        return Optimum(matrices, relaxed, is_proven=True)
    found = []
    with suppress(Infeasible, SolverFailed):
        found.append(rounded := _one_way(matrices, matrices.decided(relaxed.x), relaxed.x))
        gap, is_curved = rounded.objective - relaxed.objective, (matrices.curvature > CURVED).any()
        is_optimal = gap <= matrices.optimal_gap(relaxed.x)
        if is_optimal or ((is_curved or is_rough) and (is_whole or gap <= GOOD_GAP)):
            return Optimum(matrices, rounded, is_optimal)
    try:
        searched, is_proven = _searched(matrices, relaxed.x, with_pairs=bool(clashes.any()))
        found.append(searched)
    except (Infeasible, SolverFailed):
        if not found:
            raise
        is_proven = False
    return Optimum(matrices, min(found, key=lambda point: point.objective), is_proven)


def _one_way(matrices: Matrices, bounds: Bounds, x: np.ndarray) -> Point:
    """Fixes the direction of the exclusive pairs that clash and, if others then do, of all."""
    point = solve_continuous(matrices, bounds := matrices.directed(bounds, x, matrices.clashes(x)))
    if (clashes := matrices.clashes(point.x)).any():
        return solve_continuous(matrices, matrices.directed(bounds, point.x, np.ones_like(clashes)))
    return point


def _searched(matrices: Matrices, relaxed: np.ndarray, *, with_pairs: bool) -> tuple[Point, bool]:
    """The search makes the choices. Solving once more with them fixed breaks the ties."""
    pairs = np.full(matrices.exclusive.shape[1], with_pairs)
    x, is_proven = search(matrices, relaxed, pairs)
    try:
        point = solve_continuous(matrices, matrices.directed(matrices.decided(x), x, pairs))
    except Infeasible:
        raise SolverFailed("its two methods disagree") from None
    if matrices.clashes(point.x).any():
        return _searched(matrices, relaxed, with_pairs=True)
    return point, is_proven
