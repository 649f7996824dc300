"""A convex quadratic programme with complementarity constraints, solved by Clarabel and HiGHS."""

from dataclasses import dataclass

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

TOLERANCE = 1e-10
NODE_LIMIT = 300  # for branch and bound; a time limit would make a plan depend on the machine

Variables = np.ndarray  # column indices
LinearTerm = tuple[ArrayLike, Variables]  # coefficients, and one variable for each row


class Infeasible(Exception):
    """No solution satisfies the constraints."""


class SolverFailed(Exception):
    """The solver stopped without a solution or a proof of infeasibility."""


@dataclass(frozen=True)
class Solution:
    values: np.ndarray
    objective: float


class Programme:
    """Minimise the sum of `cost * x + curvature * x²` over bounded variables, under linear constraints."""

    def __init__(self) -> None:
        self.lower, self.upper, self.cost, self.curvature = (np.empty(0) for _ in range(4))
        self.first, self.second = np.empty(0, int), np.empty(0, int)  # the complementarity pairs
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # rows, columns, coefficients
        self._rhs, self._is_equality = np.empty(0), np.empty(0, bool)

    def add_variables(self, count: int, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0) -> Variables:
        self.lower = np.append(self.lower, np.full(count, lower))
        self.upper = np.append(self.upper, np.full(count, upper))
        self.cost = np.append(self.cost, np.full(count, cost))
        self.curvature = np.append(self.curvature, np.zeros(count))
        return np.arange(len(self.cost) - count, len(self.cost))

    def add_equalities(self, rhs: ArrayLike, *terms: LinearTerm) -> None:
        self._add_rows(rhs, terms, equality=True)

    def add_inequalities(self, rhs: ArrayLike, *terms: LinearTerm) -> None:
        self._add_rows(rhs, terms, equality=False)

    def add_sum_equality(self, rhs: float, variables: Variables) -> None:
        """Add the single constraint `sum(variables) == rhs`."""
        self._entries.append((np.full(len(variables), len(self._rhs)), variables, np.ones(len(variables))))
        self._rhs, self._is_equality = np.append(self._rhs, rhs), np.append(self._is_equality, True)

    def add_complementarity(self, first: Variables, second: Variables) -> None:
        """Require `first[i] * second[i] == 0`. By default, `solve` relaxes this to its convex hull."""
        both = (self.upper[first] > 0) & (self.upper[second] > 0)
        first, second = first[both], second[both]
        larger = np.maximum(self.upper[first], self.upper[second])
        self.add_inequalities(
            self.upper[first] * self.upper[second] / larger,
            (self.upper[second] / larger, first),
            (self.upper[first] / larger, second),
        )
        self.first, self.second = np.append(self.first, first), np.append(self.second, second)

    def objective(self, values: np.ndarray) -> float:
        return float(self.cost @ values + self.curvature @ values**2)

    def solve(self, use_first: np.ndarray | None = None) -> Solution:
        """Solve by Clarabel's interior-point method. Raises Infeasible or SolverFailed.

        For each complementarity pair, `use_first` fixes the second variable to zero if true, and else the
        first.
        """
        upper = self.upper.copy()
        if use_first is not None:
            upper[np.where(use_first, self.second, self.first)] = 0
        free = upper > self.lower
        values = np.where(free, 0.0, self.lower)
        matrix, rhs, cones = self._conic_form(free, values)
        count = int(free.sum())
        hessian = sparse.csc_matrix((2 * self.curvature[free], np.arange(count), np.arange(count + 1)))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
        settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
        result = clarabel.DefaultSolver(hessian, self.cost[free], matrix, rhs, cones, settings).solve()
        if "PrimalInfeasible" in str(result.status):
            raise Infeasible
        if "Solved" not in str(result.status):
            raise SolverFailed(str(result.status))
        values[free] = result.x
        values = np.clip(values, self.lower, upper)
        return Solution(values, self.objective(values))

    def solve_binaries(self) -> tuple[np.ndarray, bool]:
        """Solve the linear part as a MILP, by HiGHS. Returns `use_first`, and whether it is optimal."""
        from scipy import optimize  # slow to import, and most sites never need it

        count, pairs = len(self.cost), len(self.first)
        rows, columns, coefficients = self._triplets()
        pick = sparse.eye_array(count, format="csr")
        matrix = sparse.block_array(
            [
                [sparse.coo_array((coefficients, (rows, columns)), (len(self._rhs), count)), None],
                [pick[self.first], sparse.diags_array(-self.upper[self.first])],
                [pick[self.second], sparse.diags_array(self.upper[self.second])],
            ]
        )
        row_lower = np.append(np.where(self._is_equality, self._rhs, -np.inf), np.full(2 * pairs, -np.inf))
        row_upper = np.concatenate([self._rhs, np.zeros(pairs), self.upper[self.second]])
        result = optimize.milp(
            np.append(self.cost, np.zeros(pairs)),
            integrality=np.arange(count + pairs) >= count,
            bounds=(np.append(self.lower, np.zeros(pairs)), np.append(self.upper, np.ones(pairs))),
            constraints=(matrix, row_lower, row_upper),
            options={"mip_rel_gap": 1e-7, "node_limit": NODE_LIMIT},
        )
        if result.x is None:
            raise Infeasible if result.status == 2 else SolverFailed(result.message)
        return result.x[count:] > 0.5, result.status == 0

    def _add_rows(self, rhs: ArrayLike, terms: tuple[LinearTerm, ...], *, equality: bool) -> None:
        count = len(terms[0][1])
        rows = len(self._rhs) + np.arange(count)
        self._entries += [(rows, variables, np.full(count, factor, float)) for factor, variables in terms]
        self._rhs = np.append(self._rhs, np.full(count, rhs))
        self._is_equality = np.append(self._is_equality, np.full(count, equality))

    def _triplets(self) -> list[np.ndarray]:
        return [np.concatenate(parts) for parts in zip(*self._entries, strict=True)]

    def _conic_form(
        self, free: np.ndarray, fixed: np.ndarray
    ) -> tuple[sparse.csc_matrix, np.ndarray, list[object]]:
        """The constraints on the free variables in Clarabel's form: equalities, inequalities, then bounds."""
        rows, columns, coefficients = self._triplets()
        rhs = self._rhs - np.bincount(rows, coefficients * fixed[columns], len(self._rhs))
        order = np.argsort(~self._is_equality, kind="stable")
        has_cap = free & np.isfinite(self.upper)
        has_cap[self.first] = has_cap[self.second] = False  # the convex hull row bounds them already
        capped, floored = np.flatnonzero(has_cap), np.flatnonzero(free & np.isfinite(self.lower))
        rows = np.append(np.argsort(order)[rows], len(rhs) + np.arange(len(capped) + len(floored)))
        columns = np.concatenate([columns, capped, floored])
        coefficients = np.concatenate([coefficients, np.ones(len(capped)), -np.ones(len(floored))])
        rhs = np.concatenate([rhs[order], self.upper[capped], -self.lower[floored]])
        kept = free[columns]
        entries = coefficients[kept], (rows[kept], (np.cumsum(free) - 1)[columns[kept]])
        equalities = int(self._is_equality.sum())
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(rhs) - equalities)]
        return sparse.csc_matrix(entries, shape=(len(rhs), free.sum())), rhs, cones
