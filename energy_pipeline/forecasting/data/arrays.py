"""Array helpers that skip unknown values and never look ahead."""

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.floating]
Ints = npt.NDArray[np.integer]
Flags = npt.NDArray[np.bool_]


def take(values: Floats, index: Ints) -> Floats:
    """`values[index]`, with NaN outside the array."""
    inside = (index >= 0) & (index < len(values))
    return np.where(inside, values[np.where(inside, index, 0)], np.nan)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top / bottom`, with NaN unless the bottom is positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def group_means(labels: Ints, values: Floats, groups: int) -> Floats:
    """The mean of the values with each label, or NaN."""
    return ratio(
        np.bincount(labels, values, groups).astype(float), np.bincount(labels, minlength=groups) * 1.0
    )


def first_known(*choices: Floats | float) -> Floats:
    """The first of the choices that is not NaN, element by element."""
    result = np.asarray(choices[0], dtype=float)
    for choice in choices[1:]:
        result = np.where(np.isnan(result), choice, result)
    return result


def known_mean(arrays: list[Floats]) -> Floats:
    """The element-wise mean of those arrays that have a value there."""
    stacked = np.stack(arrays)
    return ratio(np.nansum(stacked, axis=0), np.isfinite(stacked).sum(axis=0))


def trailing_mean(values: Floats, window: int) -> Floats:
    """Along the first axis, the mean of the known values in the window that ends with each row."""
    known = np.isfinite(values)
    sums, counts = np.cumsum(np.where(known, values, 0), axis=0), np.cumsum(known, axis=0)
    sums[window:], counts[window:] = sums[window:] - sums[:-window], counts[window:] - counts[:-window]
    return ratio(sums, counts)


def latest_known(values: Floats) -> Ints:
    """Along the first axis, the index of the last known value so far, or -1."""
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.maximum.accumulate(np.where(np.isfinite(values), rows, -1), axis=0)


def fill_forward(values: Floats) -> Floats:
    """Along the first axis, replaces each NaN with the last known value before it."""
    return np.take_along_axis(values, np.maximum(latest_known(values), 0), axis=0)


def group_indices(labels: Ints) -> list[tuple[int, Ints]]:
    """Each label that occurs, with the indices of its rows."""
    order = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[order], return_index=True)
    return list(zip(found.tolist(), np.split(order, starts[1:]), strict=False))


def uniform_hash(keys: Ints) -> Floats:
    """A number from 0 to 1 for each key, evenly spread and the same in every run (SplitMix64)."""
    mixed = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (mixed ^ (mixed >> np.uint64(31))) / 2.0**64


def sample_rows(keys: Ints, count: int) -> Flags:
    """A mask that selects about `count` rows. Rows with the same key are selected together.

    The sample is the same in every run, and a smaller sample is a subset of a larger one.
    """
    hashes = uniform_hash(keys)
    return hashes <= np.partition(hashes, count)[count] if len(keys) > count else np.ones(len(keys), bool)
