"""Charts drawn on the server. Each function returns a figure, as markup for a template.

They hold no script and no style attribute, so they pass a strict Content-Security-Policy. Shapes
stretch with the page while text keeps its size, so one SVG suits any screen width.
"""

from energy_pipeline.web.charts.layers import Band, Bars, Colour, Layer, Line, Marker, OffScale, Points, Span
from energy_pipeline.web.charts.plots import columns, lines, time_series
from energy_pipeline.web.charts.tables import bars, class_grid, heat_grid

__all__ = [
    "Band",
    "Bars",
    "Colour",
    "Layer",
    "Line",
    "Marker",
    "OffScale",
    "Points",
    "Span",
    "bars",
    "class_grid",
    "columns",
    "heat_grid",
    "lines",
    "time_series",
]
