"""A Gaussian process over space, with the same hyperparameters at all times (Nespoli et al. 2019, 1.4.3).

Unlike the study's, it has a mean, which is unknown and differs from one time to the next: ordinary
kriging. Tables of values have a row per time and a column per sensor, with NaN where one is missing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, group_indices, sample_rows
from energy_pipeline.weather.geometry import distances

FITTING_TIMES = 96
MIN_SENSORS = 3  # needed to separate the field's variance from the noise
LENGTHS_KM = np.geomspace(0.25, 512, 23)
NOISE_RATIOS = np.geomspace(0.01, 100, 25)
MIN_VARIANCE = 1e-4


@dataclass(frozen=True)
class Field:
    """The hyperparameters of a temperature field. The defaults are used with too few sensors to fit them."""

    length_km: float = 5.0
    variance: float = 0.5  # of the field around its mean, in degC²
    noise: float = 0.5  # of a sensor around the field: its own error and its micro-climate

    @classmethod
    def fit(cls, sensors: Floats, values: Floats) -> Self:
        """Grid search for the highest restricted likelihood (REML), summed over a sample of times.

        `sensors` has a (latitude, longitude) row per sensor, and `values` is degC by time and sensor.
        """
        values = values[np.isfinite(values).sum(axis=1) >= MIN_SENSORS]
        if not len(values):
            return cls()
        values = values[sample_rows(np.arange(len(values)), FITTING_TIMES)]
        distance_km, degrees_of_freedom = distances(sensors, sensors), np.isfinite(values).sum() - len(values)
        squares, log_determinants = np.array(
            [_likelihood_terms(_correlation(distance_km, km), values) for km in LENGTHS_KM]
        ).swapaxes(0, 1)
        variances = np.maximum(squares / degrees_of_freedom, MIN_VARIANCE)
        best = np.unravel_index(
            (degrees_of_freedom * np.log(variances) + log_determinants).argmin(), variances.shape
        )
        variance = float(variances[best])
        return cls(float(LENGTHS_KM[best[0]]), variance, variance * float(NOISE_RATIOS[best[1]]))

    def area_means(self, areas: Sequence[Floats], sensors: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The field's mean over each area's positions, and its standard deviation, by time and area."""
        cross_covariance = np.column_stack([self._covariance(sensors, area).mean(axis=1) for area in areas])
        own = np.array([self._covariance(area, area).mean() for area in areas])
        mean, variance = np.full((2, len(values), len(areas)), np.nan)
        for times, present, system in self._systems(sensors, values):
            wanted = np.vstack([cross_covariance[present], np.ones(len(areas))])
            weights = np.linalg.solve(system, wanted)
            mean[times] = _weighted(values[np.ix_(times, present)], weights[:-1])
            variance[times] = own - (weights * wanted).sum(axis=0)
        return mean, np.sqrt(variance.clip(0))

    def at(self, positions: Floats, sensors: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The field and its standard deviation, by time and position."""
        return self.area_means(list(np.reshape(positions, (-1, 1, 2))), sensors, values)

    def leave_one_out(self, sensors: Floats, values: Floats) -> Floats:
        """The field at each sensor that has a value, predicted from the other sensors (Dubrule 1983)."""
        found = np.full(values.shape, np.nan)
        for times, present, system in self._systems(sensors, values):
            if len(present) > 1:
                inverse, own = np.linalg.inv(system)[:-1, :-1], values[np.ix_(times, present)]
                found[np.ix_(times, present)] = own - _weighted(own, inverse / np.diag(inverse))
        return found

    def _covariance(self, some: Floats, others: Floats) -> Floats:
        return self.variance * _correlation(distances(some, others), self.length_km)

    def _systems(self, sensors: Floats, values: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield (times, sensors present, kriging matrix). The last row makes the weights sum to 1."""
        covariance = self._covariance(sensors, sensors) + self.noise * np.eye(len(sensors))
        for times, present in _missingness_patterns(values):
            system = np.pad(covariance[np.ix_(present, present)], (0, 1), constant_values=1)
            system[-1, -1] = 0
            yield times, present, system


def _correlation(km: Floats, length_km: float) -> Floats:
    return np.exp(-0.5 * (km / length_km) ** 2)


def _weighted(values: Floats, weights: Floats) -> Floats:
    """A matrix product whose rounding does not depend on the other rows, so live runs equal backfills."""
    return np.einsum("ts,as->ta", np.ascontiguousarray(values), np.ascontiguousarray(weights.T))


def _missingness_patterns(values: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Group the times by which sensors have a value. Yields (times, those sensors)."""
    known = np.isfinite(values)
    _, pattern = np.unique(np.packbits(known, axis=1), axis=0, return_inverse=True)
    for _, times in group_indices(pattern):
        if known[times[0]].any():
            yield times, np.flatnonzero(known[times[0]])


def _likelihood_terms(correlation: Floats, values: Floats) -> Floats:
    """For each noise ratio, the two terms of the likelihood: the quadratic form and the log determinant.

    One eigendecomposition serves every ratio. The mean and each missing value are treated as unknown
    coefficients, and integrated out.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    scales = eigenvalues.clip(0) + NOISE_RATIOS[:, None]
    precision = (eigenvectors / scales[:, None, :]) @ eigenvectors.T  # by ratio, sensor and sensor
    sums = precision.sum(axis=2)
    total = sums.sum(axis=1)
    precision -= sums[:, :, None] * sums[:, None, :] / total[:, None, None]
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    scores = precision @ centred.T
    squares = (scores * centred.T).sum(axis=(1, 2))
    log_determinants = len(values) * (np.log(scales).sum(axis=1) + np.log(total))
    for times, present in _missingness_patterns(values):
        absent = np.setdiff1d(np.arange(len(correlation)), present)
        block, score = precision[:, absent[:, None], absent], scores[:, absent[:, None], times]
        squares -= (score * np.linalg.solve(block, score)).sum(axis=(1, 2))
        log_determinants += len(times) * np.linalg.slogdet(block)[1]
    return np.array([squares, log_determinants])
