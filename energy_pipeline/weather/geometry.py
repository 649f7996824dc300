"""Distances and sample points for (latitude, longitude) positions."""

from collections.abc import Sequence

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.site.districts import Position

EARTH_KM = 6371.0
OUTLINE_CELLS = 12  # along each side of the box around an outline


def distances(some: Sequence[Position] | Floats, others: Sequence[Position] | Floats) -> Floats:
    """Pairwise chord distances in km. At 500 km, the chord is 0.03% shorter than the great circle."""
    from scipy.spatial.distance import cdist

    return cdist(_cartesian(some), _cartesian(others))


def _cartesian(positions: Sequence[Position] | Floats) -> Floats:
    north, east = np.radians(np.reshape(positions, (-1, 2))).T
    return EARTH_KM * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def points_within(outline: Sequence[Position]) -> Floats:
    """A regular grid of positions inside a polygon, or its corners if it is too thin to contain any."""
    corners = np.array(outline, float)
    corners[:, 1] = np.unwrap(corners[:, 1], period=360)
    shares = (np.arange(OUTLINE_CELLS) + 0.5) / OUTLINE_CELLS
    sides = corners.min(axis=0) + shares[:, None] * np.ptp(corners, axis=0)
    north, east = (axis.ravel() for axis in np.meshgrid(*sides.T))
    inside = np.zeros(len(north), bool)
    # A ray from a point inside crosses the outline an odd number of times.
    for (north_1, east_1), (north_2, east_2) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        if north_1 != north_2:
            crossing = east_1 + (north - north_1) / (north_2 - north_1) * (east_2 - east_1)
            inside ^= ((north_1 > north) != (north_2 > north)) & (east < crossing)
    return np.column_stack([north, east])[inside] if inside.any() else corners
