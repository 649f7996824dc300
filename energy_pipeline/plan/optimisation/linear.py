"""Vectors of linear expressions, written with Python's operators."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

Numbers = np.ndarray | float


class Constraint(NamedTuple):
    """`expression == 0`, or `expression <= 0`."""

    expression: "Linear"
    is_equality: bool


@dataclass(frozen=True, eq=False)
class Linear:
    """Row i is `constant[i]`, plus each coefficient of that row times the variable of its column."""

    rows: np.ndarray
    columns: np.ndarray
    coefficients: np.ndarray
    constant: np.ndarray

    __array_ufunc__ = None  # so that `array * linear` comes here

    @classmethod
    def of(cls, constant: np.ndarray) -> Self:
        return cls(np.empty(0, int), np.empty(0, int), np.empty(0), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Linear | Numbers") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.rows, self.columns, self.coefficients, self.constant + other)
        return Linear(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.coefficients, other.coefficients]),
            self.constant + other.constant,
        )

    def __mul__(self, factor: Numbers) -> "Linear":
        by_entry = factor[self.rows] if isinstance(factor, np.ndarray) else factor
        return Linear(self.rows, self.columns, self.coefficients * by_entry, self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: "Linear | Numbers") -> "Linear":
        return self + -other

    def __rsub__(self, other: Numbers) -> "Linear":
        return -self + other

    def __truediv__(self, divisor: Numbers) -> "Linear":
        return self * (1 / divisor)

    def __rmatmul__(self, matrix: np.ndarray) -> "Linear":
        rows, entries = np.nonzero(factors := matrix[:, self.rows])
        coefficients = factors[rows, entries] * self.coefficients[entries]
        return Linear(rows, self.columns[entries], coefficients, matrix @ self.constant)

    def __getitem__(self, picked: slice | np.ndarray) -> "Linear":
        """Each row can be picked once."""
        constant, place = self.constant[picked], np.full(len(self), -1)
        place[picked] = np.arange(len(constant))
        kept = (rows := place[self.rows]) >= 0
        return Linear(rows[kept], self.columns[kept], self.coefficients[kept], constant)

    def __le__(self, other: "Linear | Numbers") -> Constraint:  # type: ignore[misc]
        return Constraint(self - other, is_equality=False)

    def __ge__(self, other: "Linear | Numbers") -> Constraint:  # type: ignore[misc]
        return Constraint(-self + other, is_equality=False)

    def __eq__(self, other: "Linear | Numbers") -> Constraint:  # type: ignore[override]
        return Constraint(self - other, is_equality=True)

    __hash__ = None  # type: ignore[assignment]

    def sum(self) -> "Linear":
        return Linear(self.rows * 0, self.columns, self.coefficients, self.constant.sum(keepdims=True))

    def placed(self, rows: np.ndarray, count: int) -> "Linear":
        """As those rows of `count`, of which the others are zero."""
        constant = np.bincount(rows, self.constant, count)
        return Linear(rows[self.rows], self.columns, self.coefficients, constant)

    def at(self, values: np.ndarray) -> np.ndarray:
        """Its value, given those of all variables."""
        return self.constant + np.bincount(self.rows, self.coefficients * values[self.columns], len(self))
