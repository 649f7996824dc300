"""Training samples, the validation set on which a model picks its hyperparameters, and batching."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, sample_rows
from energy_pipeline.forecasting.data.examples import Examples

VALIDATION_EVERY = 5  # days
T = TypeVar("T")
Rows = TypeVar("Rows", Examples, np.ndarray)


def sample(examples: Examples, max_rows: int) -> Examples:
    """About `max_rows` of the usable rows, sampled one by one and the same in every run."""
    rows = examples.usable()
    return rows[sample_rows(rows.issued * len(rows.context.timeline) + rows.target, max_rows)]


def validation_rows(examples: Examples) -> Flags:
    """Flags the rows of every fifth day with usable rows. With under five days, of every fifth interval."""
    usable = examples.weight > 0
    unit = examples.context.timeline.date[examples.target]
    if len(np.unique(unit[usable])) < VALIDATION_EVERY:
        unit = examples.target
    return np.isin(unit, np.unique(unit[usable])[1::VALIDATION_EVERY])


def best_of(choices: Iterable[T], predict: Callable[[T], Floats], validation: Examples) -> T:
    """The choice whose predictions of the `validation` rows have the least weighted squared error."""
    return min(choices, key=lambda choice: squared_error(validation, predict(choice)))


def squared_error(rows: Examples, prediction: Floats) -> float:
    return float(rows.weight @ (rows.y - prediction) ** 2)


def in_batches(function: Callable[[Rows], Floats], rows: Rows, size: int) -> Floats:
    """Applies `function` to `size` rows at a time, to bound its memory, and joins the results."""
    batches = np.split(np.arange(len(rows)), range(size, len(rows), size))
    return np.concatenate([function(rows[batch]) for batch in batches])
