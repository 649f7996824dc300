"""Array helpers that skip unknown values and never look ahead."""

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.floating]
Ints = npt.NDArray[np.integer]
Flags = npt.NDArray[np.bool_]


def take(values: Floats, index: Ints) -> Floats:
    """`values[index]`, with NaN outside the array."""
    return np.where((index >= 0) & (index < len(values)), values.take(index, axis=0, mode="clip"), np.nan)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top / bottom`, with NaN unless the bottom is positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def expit(values: Floats) -> Floats:
    """The logistic function."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-values))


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


def known_mean(arrays: list[Floats] | Floats) -> Floats:
    """The element-wise mean of those arrays that have a value there."""
    stacked = np.asarray(arrays)
    return ratio(np.where(np.isnan(stacked), 0, stacked).sum(axis=0), np.isfinite(stacked).sum(axis=0))


def trailing_mean(values: Floats, window: int) -> Floats:
    """Along the first axis, the mean of the known values in the window that ends with each row."""
    return RunningSums(values).means(window)


class RunningSums:
    """Cumulative sums along the first axis, from which trailing means of any window follow cheaply."""

    def __init__(self, values: Floats) -> None:
        known = np.isfinite(values)
        # Both begin with a row of zeros, the sum of nothing.
        self.sums = np.zeros((len(values) + 1, *values.shape[1:]), np.result_type(values, np.float32))
        self.counts = np.zeros(self.sums.shape, np.int32)
        np.copyto(self.sums[1:], values, where=known)
        self.counts[1:] = known
        for each in (self.sums, self.counts):
            np.add.accumulate(each, out=each)

    def means(self, window: int) -> Floats:
        """The mean of the known values in the window that ends with each row."""
        sums, counts = self.sums[1:].copy(), self.counts[1:].copy()
        sums[window:] -= self.sums[1:-window]
        counts[window:] -= self.counts[1:-window]
        with np.errstate(invalid="ignore"):  # a window with no value gives 0 / 0
            return sums / counts

    def means_at(self, window: int, rows: Ints, *columns: Ints) -> Floats:
        """`means(window)[rows, *columns]`, with NaN before the first row."""
        end, start = ((np.maximum(rows + (1 - back), 0), *columns) for back in (0, window))
        return ratio(self.sums[end] - self.sums[start], self.counts[end] - self.counts[start])


def latest_known(values: Floats) -> Ints:
    """Along the first axis, the index of the last known value so far, or -1."""
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.maximum.accumulate(np.where(np.isfinite(values), rows, -1), axis=0)


def fill_forward(values: Floats) -> Floats:
    """Along the first axis, replaces each NaN with the last known value before it."""
    known = np.isfinite(values)
    if not (known[:-1] > known[1:]).any():
        return values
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
