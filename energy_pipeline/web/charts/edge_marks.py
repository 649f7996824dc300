"""The triangles at a chart's edge that stand for false values."""

from dataclasses import dataclass

import numpy as np

from energy_pipeline.web import formats
from energy_pipeline.web.charts.axes import Axis
from energy_pipeline.web.charts.layers import Colour, OffScale

PLACES = 100  # across the chart; values that share one get one mark


@dataclass(frozen=True)
class EdgeMark:
    share: float  # of the chart's width
    above: bool
    text: str


@dataclass(frozen=True)
class EdgeMarks:
    label: str
    colour: Colour
    marks: list[EdgeMark]


def edge_marks(layer: OffScale, shares: np.ndarray, values: np.ndarray, y_axis: Axis, unit: str) -> EdgeMarks:
    """A layer's marks, each at the edge that is nearer to its value, and a label that gives the values."""
    known = ~np.isnan(shares + values)
    shares, values = shares[known], values[known]
    above = y_axis.share(values) > 0.5
    places = 2 * np.round(shares * PLACES) + above
    marks = [
        EdgeMark(float(shares[own][0]), bool(above[own][0]), _label(layer, values[own], unit))
        for own in (places == place for place in np.unique(places))
    ]
    return EdgeMarks(_label(layer, values, unit), layer.colour, marks)


def _label(layer: OffScale, values: np.ndarray, unit: str) -> str:
    lowest, highest = formats.number(values.min()), formats.number(values.max())
    since = "" if lowest == highest else f"{lowest} to "
    return f"{layer.label}: {since}{formats.amount(values.max(), unit)}"
