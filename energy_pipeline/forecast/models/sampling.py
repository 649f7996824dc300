"""The rows that a model learns from, and those on which it chooses its own settings."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from energy_pipeline.forecast.data.arrays import Flags, Floats, sample_rows
from energy_pipeline.forecast.data.examples import Examples

HELD_OUT = 5  # one day in so many
T = TypeVar("T")
Rows = TypeVar("Rows", Examples, np.ndarray)


def sample(examples: Examples, most: int) -> Examples:
    """About `most` of the usable rows, from as many different issues and intervals as chance gives."""
    rows = examples.usable()
    return rows[sample_rows(rows.issued * len(rows.context.timeline) + rows.target, most)]


def held_out(examples: Examples) -> Flags:
    """The rows of every fifth day that has usable ones. Of fewer days, every fifth interval."""
    usable = examples.weight > 0
    unit = examples.context.timeline.date[examples.target]
    if len(np.unique(unit[usable])) < HELD_OUT:
        unit = examples.target
    return np.isin(unit, np.unique(unit[usable])[1::HELD_OUT])


def best_of(choices: Iterable[T], predict: Callable[[T], Floats], tested: Examples) -> T:
    """The choice whose predictions of the `tested` rows have the least squared error."""
    return min(choices, key=lambda choice: squared_error(tested, predict(choice)))


def squared_error(rows: Examples, prediction: Floats) -> float:
    return float(rows.weight @ (rows.y - prediction) ** 2)


def in_batches(function: Callable[[Rows], Floats], rows: Rows, size: int) -> Floats:
    """The function's results for one batch of the rows after another, which bounds its memory."""
    batches = np.split(np.arange(len(rows)), range(size, len(rows), size))
    return np.concatenate([function(rows[batch]) for batch in batches])
