"""A convex quadratic programme with some discrete choices, to which each part adds its named blocks.

docs/plan-method.md says why this is not a library's modelling layer.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from energy_pipeline.plan.optimisation.linear import Constraint, Linear, Numbers

Name = tuple[str, str]  # of a part, and of one of its blocks


class Variables(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    least: np.ndarray  # where it is positive, the variable is either zero or at least this
    size: np.ndarray  # its usual magnitude, by which the solvers divide it


@dataclass
class Programme:
    size: float  # of a variable that names none
    objective_size: float
    count: int = 0
    variables: list[Variables] = field(default_factory=list)
    named: dict[Name, Linear] = field(default_factory=dict)
    constraints: dict[Name, Constraint] = field(default_factory=dict)
    costs: list[Linear] = field(default_factory=list)
    squares: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # columns and weights
    exclusive: list[np.ndarray] = field(default_factory=list)  # two rows of columns, of which one is zero
    choices: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # columns, and which are whole

    def part(self, name: str, weight: float = 1.0) -> "Part":
        return Part(self, name, weight)


@dataclass(frozen=True)
class Part:
    """What one device, or the connection, adds to a programme. Its costs count `weight` times."""

    programme: Programme
    name: str
    weight: float

    def __getitem__(self, name: str) -> Linear:
        return self.programme.named[self.name, name]

    def variables(
        self,
        name: str,
        count: int,
        lower: Numbers = 0.0,
        upper: Numbers = np.inf,
        *,
        least: Numbers = 0.0,
        size: float | None = None,
    ) -> Linear:
        programme, rows = self.programme, np.arange(count)
        given = lower, upper, least, size or programme.size
        programme.variables.append(Variables(*(np.full(count, each, float) for each in given)))
        added = programme.named[self.name, name] = Linear(
            rows, programme.count + rows, np.ones(count), np.zeros(count)
        )
        programme.count += count
        return added

    def choice(self, name: str, is_whole: np.ndarray) -> Linear:
        """Variables that add up to 1. Those that are whole are 0 or 1, and the others may be fractions."""
        chosen = self.variables(name, len(is_whole), 0, 1, size=1)
        self.require(f"one {name}", chosen.sum() == 1)
        self.programme.choices.append((chosen.columns, is_whole))
        return chosen

    def require(self, name: str, constraint: Constraint) -> None:
        if len(constraint.expression):
            self.programme.constraints[self.name, name] = constraint

    def exclude(self, first: Linear, second: Linear) -> None:
        """In each row, one of these two bounded variables is zero."""
        self.programme.exclusive.append(np.array([first.columns, second.columns]))

    def share(self, name: str, first: Linear, most: Numbers, second: Linear, other_most: Numbers) -> None:
        """The convex hull of `exclude`: each takes a share of the time, at its most."""
        both = np.broadcast_to((most > 0) & (other_most > 0), len(first))
        self.require(name, (first * other_most + second * most - most * other_most)[both] <= 0)

    def minimise(self, cost: Linear) -> None:
        """Adds the sum of its rows to the objective."""
        self.programme.costs.append(cost * self.weight)

    def minimise_squares(self, variables: Linear, weights: Numbers) -> None:
        self.programme.squares.append((variables.columns, np.full(len(variables), weights * self.weight)))
