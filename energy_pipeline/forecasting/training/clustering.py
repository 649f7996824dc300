"""Groups of months, then of weekdays within them, that behave alike (Kolokas et al. 2021, section 4.1.2)."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints, first_known, group_means
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.moments import Moments
from energy_pipeline.stable_ids import stable_id

MONTH_COUNTS, WEEKDAY_COUNTS = (2, 3, 4, 6), (2, 3)
ROUNDING = 1e-5  # relative to the profiles; mean shift fails with a bandwidth below this
MIN_DAYS = 10  # for a month to count as seen
PENALTY = 3.0  # in readings; shrinks a cluster's coefficients towards the shared ones
MIN_GAIN = 0.01  # the share of the squared error that each further cluster must save


@stable_id("Clusters")
@dataclass(frozen=True)
class Clusters:
    """The cluster of each month and weekday."""

    labels: Ints  # by month and weekday
    seen: Flags  # by month: whether it has enough readings; if not, it joins the nearest that has
    method: str  # the winning algorithms, as text for the report

    @classmethod
    def single(cls) -> Self:
        return cls(np.zeros((12, 7), int), np.ones(12, bool), "one cluster")


def find_clusters(examples: Examples, *, weekdays: bool) -> Clusters:
    """The grouping under which linear models, one per cluster, have the least cross-validated error.

    Months are grouped first. If `weekdays` is set, each group of months is then split by weekday.
    """
    rows, timeline = examples.usable(), examples.context.timeline
    month, weekday = timeline.month[rows.target], timeline.routine[rows.target]
    _, firsts = np.unique(timeline.date[rows.target], return_index=True)
    seen = np.bincount(month[firsts], minlength=12) >= MIN_DAYS
    if not seen.any():
        return Clusters.single()

    actual = rows.anchor + rows.scale * rows.y
    cell = (month * 7 + weekday) * 24 + rows.hour
    means = first_known(group_means(cell, actual, 12 * 7 * 24), actual.mean()).reshape(12, 7, 24)
    cost = _cost_function(rows, month * 7 + weekday)

    def by_month(labels: Ints) -> Ints:
        return np.repeat(labels[_nearest(seen)], 7).reshape(12, 7)

    options = _groupings(means[seen].reshape(-1, 7 * 24), MONTH_COUNTS)
    method, labels = min(((name, by_month(found)) for name, found in options), key=lambda o: cost(o[1]))
    methods = [method]
    for months in [labels[:, 0] == group for group in np.unique(labels)] if weekdays else ():
        options = _groupings(means[months & seen].mean(axis=0), WEEKDAY_COUNTS)
        splits = [
            (name, np.where(months[:, None], labels.max() + 1 + found, labels)) for name, found in options
        ]
        method, labels = min(splits, key=lambda option: cost(option[1]))
        methods.append(method)
    described = f"months: {methods[0]}; weekdays: {', '.join(dict.fromkeys(methods[1:])) or 'one cluster'}"
    return Clusters(_renumbered(labels), seen, described)


def _cost_function(rows: Examples, day_type: Ints) -> Callable[[Ints], float]:
    """A function that scores cluster labels: the log of the cross-validated error, plus MIN_GAIN each.

    Each cluster gets a linear model of the hour, the latest reading and the last one at the same time of day.
    """
    actual = rows.anchor + rows.scale * rows.y
    centre, spread = actual.mean(), actual.std() or 1.0
    latest, same_time = (
        np.nan_to_num(rows.anchor + rows.scale * rows.column(name) - centre) / spread
        for name in ("latest", "same_time")
    )
    x = np.column_stack([np.eye(24)[rows.hour], same_time, latest, latest / rows.hours_ahead.clip(1)])
    moments = Moments.of(x, (actual - centre) / spread, np.ones(len(rows)), rows, day_type, 12 * 7)
    penalty = PENALTY * rows.repeats
    shared = moments.merged([np.arange(12 * 7)]).solve(penalty)

    def cost(labels: Ints) -> float:
        found = np.unique(labels)
        merged = moments.merged([labels.ravel() == cluster for cluster in found])
        error = merged.errors(merged.solve(penalty, shared)).sum()
        return float(np.log(max(error, 1e-12)) + MIN_GAIN * len(found))

    return cost


def _groupings(profiles: Floats, counts: tuple[int, ...]) -> Iterator[tuple[str, Ints]]:
    """Each algorithm's name and its labels for the profiles. A single cluster comes first, to win ties."""
    from sklearn import cluster

    yield "one cluster", np.zeros(len(profiles), int)
    distinct = len(np.unique(profiles.round(9), axis=0))
    if distinct < 2:
        return
    algorithms = []
    if len(profiles) > 2:
        algorithms.append(("affinity propagation", cluster.AffinityPropagation(random_state=0)))
    bandwidth = cluster.estimate_bandwidth(profiles, quantile=0.5)
    if bandwidth > ROUNDING * np.abs(profiles).max():
        algorithms.append(("mean shift", cluster.MeanShift(bandwidth=bandwidth)))
    for count in (count for count in counts if count <= distinct):
        algorithms.append(("k-means", cluster.KMeans(count, n_init=3, random_state=0)))
        algorithms.append(("agglomerative", cluster.AgglomerativeClustering(count)))
    for name, algorithm in algorithms:
        with warnings.catch_warnings(action="ignore"):  # one that does not converge simply loses
            labels = algorithm.fit_predict(profiles)
        yield name, np.maximum(labels, 0)


def _nearest(seen: Flags) -> Ints:
    """For each month, the index among the seen months of the nearest one. Ties go to the earlier."""
    since = (np.arange(12)[:, None] - np.flatnonzero(seen)) % 12
    return np.minimum(since, 12.5 - since).argmin(axis=1)


def _renumbered(labels: Ints) -> Ints:
    """From 0, in order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse].reshape(labels.shape)
