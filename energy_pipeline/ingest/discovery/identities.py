"""Finds from the numbers alone which channels are copies, parts, sums or differences of others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.ingest.discovery.flows import Flow, correlation

MAX_CELLS = 1500  # intervals that are compared
SHORTEST_CELL = 900  # seconds, for samples that are closer or uneven
MAX_REGRESSED = 200  # channels. Among more, only a sum of all others is looked for.
EXACT, LOOSE = 0.004, 0.03  # of the energy: rounding, and the losses or timing of separate meters


def energies(flows: Sequence[Flow]) -> tuple[np.ndarray, np.ndarray]:
    """The starts of common intervals, and a column of kWh for each flow, with NaN where it has a gap.

    The intervals are the rows of the flow with the longest step.
    """
    coarsest = max((flow.summary for flow in flows), key=lambda each: (each.steps[0], -len(each.rows)))
    starts, ends = (coarsest.rows[edge].to_numpy(float) for edge in ("start", "end"))
    if coarsest.steps[0] < SHORTEST_CELL / 3 or coarsest.value.marks == "change":
        count = int(min(np.ptp(starts) // SHORTEST_CELL + 1, 20 * len(starts)))
        starts = np.unique(np.linspace(starts[0], starts[-1], 2 * count) // SHORTEST_CELL) * SHORTEST_CELL
        ends = starts + SHORTEST_CELL
    shared = (starts >= max(f.summary.rows["start"].iloc[0] for f in flows)) & (
        ends <= min(f.summary.last_end.timestamp() for f in flows)
    )
    chosen = np.flatnonzero(shared) if shared.sum() > 2 else np.arange(len(starts))
    if len(chosen) > MAX_CELLS:
        chosen = np.sort(np.random.default_rng(0).choice(chosen, MAX_CELLS, replace=False))
    return starts[chosen], np.column_stack([_energy(flow, starts[chosen], ends[chosen]) for flow in flows])


def _energy(flow: Flow, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    rows, lengths = flow.summary.rows, flow.summary.lengths.to_numpy(float)
    edges = np.maximum.accumulate(rows[["start", "end"]].to_numpy(float).ravel())

    def within(amounts: np.ndarray) -> np.ndarray:
        reached = np.repeat(np.r_[0, np.cumsum(amounts)], 2)[1:-1]
        return np.interp(ends, edges, reached) - np.interp(starts, edges, reached)

    kwh = flow.sign * within(rows["value"].to_numpy() * lengths / HOUR_SECONDS).round(9)
    return np.where(within(lengths) >= 0.98 * (ends - starts), kwh, np.nan)


class Pair:
    """Two flows over the intervals that both have. With several `wholes`, the second is their sum."""

    def __init__(self, part: Flow, *wholes: Flow) -> None:
        starts, kwh = energies([part, *wholes])
        both = np.isfinite(kwh).all(axis=1)
        self.starts, self.part, self.whole = starts[both], kwh[both, 0], kwh[both, 1:].sum(axis=1)
        self.is_daily = max(flow.summary.steps[0] for flow in (part, *wholes)) > 3 * HOUR_SECONDS

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def _size(self) -> float:
        return max(np.abs(self.whole).sum(), 1e-12)

    @cached_property
    def error(self) -> float:
        """Their difference interval by interval, as a share of the energy. 1 if they have none in common."""
        return np.abs(self.part - self.whole).sum() / self._size if self.whole.any() else 1.0

    @property
    def agree_roughly(self) -> bool:
        """As two ways to measure one flow do, of which one may be rounded or a little late."""
        misses, watches = (
            self.part - self.whole,
            (self.starts % DAY_SECONDS // (3 * HOUR_SECONDS)).astype(int),
        )
        drift, by_hour = np.abs(np.cumsum(misses)).max(initial=0), np.abs(np.bincount(watches, misses)).sum()
        is_close = self.error < 0.05 if self.is_daily else by_hour < 0.15 * self._size
        return bool(self.whole.any() and is_close and drift < 0.05 * self._size)

    @property
    def share(self) -> float | None:
        """The first as a fixed share of the second, if it is that."""
        share = np.abs(self.part).sum() / self._size
        misses = np.abs(self.part - share * self.whole).sum()
        varies = len(self) > 5 and self.whole.std() > 0.1 * np.abs(self.whole).mean()
        return share if varies and misses < LOOSE / 2 * share * self._size else None

    @property
    def fits_within(self) -> bool:
        """Whether the first is hardly ever more than the second."""
        return self.excess <= 0.01

    @property
    def excess(self) -> float:
        """The share of the first that lies beyond the second."""
        return (
            (self.part - self.whole).clip(min=0).sum() / max(np.abs(self.part).sum(), 1e-12)
            if len(self)
            else 1
        )

    @property
    def equal_share(self) -> float:
        """In how many of the intervals with energy they are equal, beyond what chance gives."""
        running = (self.part != 0) | (self.whole != 0)
        if running.sum() < 8:
            return 0
        same, by_chance = (
            np.isclose(self.part, whole, rtol=1e-4) for whole in (self.whole, np.roll(self.whole, 1))
        )
        return same[running].mean() - by_chance[running].mean()

    def slope(self, sureness: float = 3) -> float:
        """By how much the second moves with each change of the first, or 0 within so many standard errors."""
        part, whole = np.diff(self.part), np.diff(self.whole)
        tie = correlation(part, whole)
        return tie * whole.std() / part.std() if abs(tie) * np.sqrt(len(part)) > sureness else 0.0


@dataclass(frozen=True)
class Identity:
    """The flows on the left add up to those on the right."""

    left: list[Flow]
    right: list[Flow]
    is_exact: bool

    @property
    def flows(self) -> list[Flow]:
        return [*self.left, *self.right]

    def opposite(self, flow: Flow) -> list[Flow]:
        return self.right if flow in self.left else self.left


def identities(flows: Sequence[Flow]) -> Iterator[Identity]:
    """The sums and differences among three flows or more. Finer flows are compared among themselves first."""
    seen: set[frozenset[Flow]] = set()
    steps = sorted({max(flow.summary.steps[0], SHORTEST_CELL) for flow in flows})
    for step in dict.fromkeys(steps[:2] + steps[-1:]):
        if len(alike := [flow for flow in flows if flow.summary.steps[0] <= step]) < 3:
            continue
        kwh = energies(alike)[1]
        for signs in _guesses(kwh):
            terms = np.flatnonzero(signs)
            members = frozenset(alike[i] for i in terms)
            if (
                len(terms) > 2
                and members not in seen
                and (error := _error(kwh[:, terms], signs[terms])) < LOOSE
            ):
                seen.add(members)
                sides = ([alike[i] for i in terms if signs[i] == sign] for sign in (1, -1))
                yield Identity(next(sides), next(sides), error < EXACT)


def _guesses(kwh: np.ndarray) -> Iterator[np.ndarray]:
    """Signs with which the columns may cancel: the largest less all others, and those of a regression."""
    count, complete = kwh.shape[1], np.isfinite(kwh).all(axis=1)
    filled = kwh[complete] if complete.sum() >= min(3 * count, len(kwh) / 2) else np.nan_to_num(kwh)
    yield np.where(np.arange(count) == np.abs(filled).sum(axis=0).argmax(), 1, -1)
    if count > MAX_REGRESSED:
        return
    products, basis = filled.T @ filled, [0]
    for column in range(1, count):
        weights = np.linalg.lstsq(products[np.ix_(basis, basis)], products[basis, column], rcond=1e-12)[0]
        misses = np.abs(filled[:, basis] @ weights - filled[:, column]).sum()
        signs = np.zeros(count, int)
        signs[column], signs[basis] = 1, -weights.clip(-1, 1).round()
        if np.abs(weights + signs[basis]).max() < 0.25:
            yield signs
        if misses > EXACT * np.abs(filled[:, column]).sum():
            basis.append(column)


def _error(kwh: np.ndarray, signs: np.ndarray) -> float:
    """What is left of the terms' sum, as a share of the largest term, without the worst 2% of intervals."""
    complete = np.isfinite(kwh).all(axis=1)
    kwh = kwh[complete] if complete.mean() > 0.3 else np.nan_to_num(kwh)
    if len(kwh) < 3:
        return 1
    kwh = kwh[np.argsort(np.abs(kwh @ signs))[: len(kwh) - len(kwh) // 50]]
    left, sizes = kwh @ signs, np.abs(kwh).sum(axis=0)
    error = np.abs(left).sum() / max(sizes.max(), 1e-12)
    each_matters = np.abs(left).sum() < 0.25 * (sizes.min() if len(signs) < 8 else np.median(sizes))
    is_no_chance = error < EXACT / 4 or (
        len(kwh) > 2 * len(signs) and left.std() < 0.2 * kwh.std(axis=0).max()
    )
    return error if each_matters and is_no_chance else 1
