"""A map of a field and its sensors, drawn from their coordinates alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from markupsafe import Markup

from energy_pipeline.web import formats
from energy_pipeline.web.charts import paths
from energy_pipeline.web.rendering import render

WIDTH, CELL = 480, 8  # in the drawing's units
KM_PER_DEGREE = 111.2
MARGIN = 1.25
MAX_NAMED = 12
SHADES = (("blue", 0.6), ("blue", 0.38), ("blue", 0.18), ("amber", 0.18), ("amber", 0.38), ("amber", 0.6))


@dataclass(frozen=True)
class Pin:
    label: str
    position: tuple[float, float]  # latitude and longitude
    note: str
    used: bool


@dataclass(frozen=True)
class MapProjection:
    """An equirectangular projection to SVG units, with north up and the same scale on both axes."""

    centre: np.ndarray
    units_per_degree: np.ndarray  # for y and x
    size: np.ndarray

    @classmethod
    def around(cls, positions: np.ndarray) -> Self:
        positions = np.column_stack([positions[:, 0], np.unwrap(positions[:, 1], period=360)])
        centre = (positions.min(axis=0) + positions.max(axis=0)) / 2
        km_per_degree = KM_PER_DEGREE * np.array([1, np.cos(np.radians(centre[0]))])
        km = np.maximum(np.ptp(positions, axis=0) * km_per_degree, 1) * MARGIN
        height = np.clip(np.ceil(WIDTH * km[0] / km[1] / CELL) * CELL, WIDTH / 2, WIDTH * 0.75)
        size = np.array([height, WIDTH])
        return cls(centre, (size / km).min() * km_per_degree * [-1, 1], size)

    def project(self, position: Sequence[float]) -> np.ndarray:
        """The (y, x) in SVG units of a (latitude, longitude)."""
        return ((position - self.centre + 180) % 360 - 180) * self.units_per_degree + self.size / 2

    def positions(self, points: np.ndarray) -> np.ndarray:
        return self.centre + (points - self.size / 2) / self.units_per_degree

    def scale_bar(self) -> tuple[float, float]:
        """A round number of km, and its length in SVG units."""
        units_per_km = -self.units_per_degree[0] / KM_PER_DEGREE
        most = WIDTH / 4 / units_per_km
        km = max(r for step in (1, 2, 5) if (r := step * 10 ** np.floor(np.log10(most))) <= most)
        return km, km * units_per_km


def field_map(
    title: str,
    field: Callable[[np.ndarray], np.ndarray],
    pins: Sequence[Pin],
    outlines: Sequence[tuple[str, Sequence[tuple[float, float]]]],
    *,
    unit: str,
) -> Markup:
    """A shaded map of `field`, which maps (latitude, longitude) rows to values.

    `outlines` are (name, corners). One with a single corner is drawn as its name only.
    """
    corners = [corner for _, outline in outlines for corner in outline]
    projection = MapProjection.around(np.array([pin.position for pin in pins] + corners))
    cells = np.mgrid[: projection.size[0] : CELL, :WIDTH:CELL].reshape(2, -1).T
    values = field(projection.positions(cells + CELL / 2))
    low, high = values.min(), values.max()
    shade = np.minimum((values - low) / max(high - low, 0.1) * len(SHADES), len(SHADES) - 1).astype(int)
    layers = []
    for number, (colour, opacity) in enumerate(SHADES):
        down, across = cells[shade == number].T
        layers.append((colour, opacity, paths.boxes(across, CELL, down, down + CELL)))
    return render(
        "charts/map.html",
        title=title,
        summary=f"{title}: from {formats.number(low, 1)} to {formats.amount(high, unit, 1)}.",
        ends=[formats.amount(value, unit, 1) for value in (low, low + max(high - low, 0.1))],
        projection=projection,
        layers=layers,
        pins=[(pin, projection.project(pin.position)) for pin in pins],
        named=len(pins) <= MAX_NAMED,
        outlines=[
            (name, np.array([projection.project(corner) for corner in outline])) for name, outline in outlines
        ],
    )
