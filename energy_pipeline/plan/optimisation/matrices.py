"""A programme as the solvers take it: arrays, in which variables, rows and objective are all near 1."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from energy_pipeline.plan.optimisation.programme import Name, Programme

NEGLIGIBLE = 1e-4  # a scaled variable below this counts as zero
OPTIMAL_SHARE = 1e-4  # of all costs and gains together
PENALTY = 9  # a scaled cost above this is one


class Infeasible(Exception):
    """It is proven that no solution satisfies the constraints."""


class SolverFailed(Exception):
    """The solver stopped without a solution or a proof of infeasibility."""


class Bounds(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Matrices:
    """Minimise `cost @ x + curvature @ x**2`, with each row of `A @ x` equal to, or at most, `rhs`."""

    cost: np.ndarray
    curvature: np.ndarray
    bounds: Bounds
    rows: np.ndarray  # the entries of A
    columns: np.ndarray
    coefficients: np.ndarray
    rhs: np.ndarray
    equalities: int  # they come first
    least: np.ndarray
    switched: list[np.ndarray]  # the columns with a least value, by block
    exclusive: np.ndarray
    choices: list[tuple[np.ndarray, np.ndarray]]
    size: np.ndarray  # by variable: what 1 stands for
    dual_size: np.ndarray  # by row
    rows_of: dict[Name, slice]

    @classmethod
    def of(cls, programme: Programme) -> Self:
        lower, upper, least, size = (np.concatenate(each) for each in zip(*programme.variables, strict=True))
        ordered = sorted(programme.constraints.items(), key=lambda item: not item[1].is_equality)
        blocks = [constraint.expression for _, constraint in ordered]
        firsts = np.cumsum([0, *map(len, blocks)])
        rows = np.concatenate([block.rows + first for block, first in zip(blocks, firsts, strict=False)])
        columns = np.concatenate([block.columns for block in blocks])
        coefficients = np.concatenate([block.coefficients for block in blocks]) * size[columns]
        largest = np.zeros(firsts[-1])
        np.maximum.at(largest, rows, np.abs(coefficients))
        largest[largest == 0] = 1
        cost = _by_column(programme, [(each.columns, each.coefficients) for each in programme.costs])
        exclusive = np.concatenate([np.empty((2, 0), int), *programme.exclusive], axis=1)
        return cls(
            cost * size,
            _by_column(programme, programme.squares) * size**2,
            Bounds(lower / size, upper / size),
            rows,
            columns,
            coefficients / largest[rows],
            -np.concatenate([block.constant for block in blocks]) / largest,
            sum(len(each.expression) for _, each in ordered if each.is_equality),
            least / size,
            [own for each in programme.named.values() if len(own := each.columns[least[each.columns] > 0])],
            exclusive[:, (upper[exclusive] > 0).all(axis=0)],
            programme.choices,
            size,
            programme.objective_size / largest,
            {name: slice(*firsts[i : i + 2]) for i, (name, _) in enumerate(ordered)},
        )

    @property
    def is_finite(self) -> bool:
        numbers = self.cost, self.curvature, self.coefficients, self.rhs
        return all(np.isfinite(each).all() for each in numbers) and not np.isnan(self.bounds).any()

    def objective(self, x: np.ndarray) -> float:
        return float(self.cost @ x + self.curvature @ x**2)

    def optimal_gap(self, relaxed: np.ndarray) -> float:
        """A solution this close to the best counts as optimal. Penalties are no measure of what matters."""
        return OPTIMAL_SHARE * max(float(np.abs(self.cost * relaxed)[np.abs(self.cost) < PENALTY].sum()), 1)

    def clashes(self, x: np.ndarray) -> np.ndarray:
        """By exclusive pair, whether both of its variables are used."""
        return x[self.exclusive].min(axis=0) > NEGLIGIBLE

    def is_whole(self, x: np.ndarray) -> bool:
        """Whether the variables that are on or off, and the choices, are decided."""
        between = (x > NEGLIGIBLE * self.least) & (x < self.least * (1 - NEGLIGIBLE))
        chosen = (x[columns[is_whole]] for columns, is_whole in self.choices)
        return not between.any() and all((np.abs(each - each.round()) < 1e-6).all() for each in chosen)

    def decided(self, x: np.ndarray) -> Bounds:
        """Bounds that fix each of those as the nearest to `x`."""
        lower, upper = (bound.copy() for bound in self.bounds)
        for columns in self.switched:
            is_on = _switched_on(x[columns], self.least[columns], upper[columns])
            lower[columns[is_on]], upper[columns[~is_on]] = self.least[columns[is_on]], 0
        for columns, is_whole in self.choices:
            chosen = np.arange(len(columns)) == np.searchsorted(np.cumsum(x[columns]), 0.5)  # the median
            lower[columns[is_whole]] = upper[columns[is_whole]] = chosen[is_whole]
        return Bounds(lower, upper)

    def directed(self, bounds: Bounds, x: np.ndarray, pairs: np.ndarray) -> Bounds:
        """With the smaller variable of each of those exclusive pairs fixed at zero."""
        first, second = self.exclusive[:, pairs]
        upper = bounds.upper.copy()
        upper[np.where(x[first] > x[second], second, first)] = 0
        return Bounds(bounds.lower, upper)


def _switched_on(x: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Of those that are below their least, the largest are raised to it, as far as their sum allows."""
    is_on = x >= least * (1 - NEGLIGIBLE)
    order = np.flatnonzero(~is_on)[np.argsort(-x[~is_on], kind="stable")]
    spare = x[order].sum()
    is_on[order[np.cumsum(least[order]) <= spare * (1 + NEGLIGIBLE)]] = True
    if most[is_on].sum() < x.sum() - NEGLIGIBLE * least.max() and not is_on.all():
        is_on[order[~is_on[order]][0]] = True
    return is_on


def _by_column(programme: Programme, parts: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    columns, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    return np.bincount(columns, values, programme.count) / programme.objective_size
