"""Charts with two axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from energy_pipeline.web import formats
from energy_pipeline.web.charts import axes, paths
from energy_pipeline.web.charts.axes import Axis, as_numbers
from energy_pipeline.web.charts.edge_marks import EdgeMarks, edge_marks
from energy_pipeline.web.charts.layers import Band, Bars, Layer, Line, Marker, OffScale, Points, Span
from energy_pipeline.web.rendering import render

ToNumbers = Callable[[Any], np.ndarray]


@dataclass(frozen=True)
class Shape:
    label: str
    classes: str
    path: str


@dataclass(frozen=True)
class Canvas:
    x_axis: Axis
    y_axis: Axis

    def x(self, values: Any) -> Any:
        return self.x_axis.share(values) * paths.SIZE

    def y(self, values: Any) -> Any:
        return (1 - self.y_axis.share(values)) * paths.SIZE


def time_series(
    title: str, layers: Sequence[Layer], *, zone: str, unit: str, from_zero: bool = True, height: int = 200
) -> Markup:
    """Layers over local time, each drawn on top of those before it."""
    return _plot(title, layers, zone, "", unit, from_zero, height)


def lines(
    title: str, layers: Sequence[Layer], *, x_label: str, unit: str, from_zero: bool = True, height: int = 200
) -> Markup:
    """Layers over a numeric axis, each drawn on top of those before it."""
    return _plot(title, layers, None, x_label, unit, from_zero, height)


def columns(
    title: str, categories: Sequence[str], groups: Sequence[Bars], *, unit: str, stacked: bool = False
) -> Markup:
    """Upright bars for each category: side by side, or stacked away from zero."""
    values = np.array([as_numbers(group.values) for group in groups])
    if np.isnan(values).all():
        return render("charts/empty.html", title=title)
    bases = np.zeros_like(values)
    if stacked:
        for side in (values > 0, values < 0):
            bases += side * (np.cumsum(np.where(side, values, 0), axis=0) - np.nan_to_num(values))
    tops = bases + values
    counts = not np.nansum(values % 1)
    y_axis = axes.value_axis(min(0, np.nanmin(tops)), max(0, np.nanmax(tops)), integers=counts)
    canvas = Canvas(axes.category_axis(list(categories)), y_axis)
    width = 0.7 if stacked else 0.7 / len(groups)
    shapes = []
    for i, group in enumerate(groups):
        left = np.arange(len(categories)) + 0.15 + (0 if stacked else i * width)
        path = paths.boxes(canvas.x(left), canvas.x(width), canvas.y(bases[i]), canvas.y(tops[i]))
        shapes.append(Shape(group.label, f"bar {group.colour}", path))
    alt_texts = [_alt_text(group.label, row, unit) for group, row in zip(groups, values, strict=True)]
    return _figure(
        title, canvas, shapes, alt_texts, unit=unit, x_label="", height=200, markers=[], rules=False
    )


def _plot(
    title: str,
    layers: Sequence[Layer],
    zone: str | None,
    x_label: str,
    unit: str,
    from_zero: bool,
    height: int,
) -> Markup:
    to_numbers: ToNumbers = axes.as_seconds if zone else as_numbers
    data = [
        (layer, *_coordinates(layer, to_numbers))
        for layer in layers
        if isinstance(layer, Line | Band | Points | OffScale)
    ]
    data = [(layer, x, y) for layer, x, y in data if not np.isnan(x + y).all()]
    if not data:
        return render("charts/empty.html", title=title)
    xs = np.concatenate([x for _, x, _ in data])
    false = [(layer, x, y) for layer, x, y in data if isinstance(layer, OffScale)]
    drawn = [(layer, x, y) for layer, x, y in data if not isinstance(layer, OffScale)]
    ys = np.concatenate([y.ravel() for _, _, y in drawn] + ([np.zeros(1)] if from_zero or not drawn else []))
    low, high = float(np.nanmin(xs)), float(np.nanmax(xs))
    x_axis = axes.time_axis(low, high, zone) if zone else axes.number_axis(low, high)
    canvas = Canvas(x_axis, axes.value_axis(np.nanmin(ys), np.nanmax(ys)))
    shapes = [
        shape for layer in layers if isinstance(layer, Span) for shape in _span(layer, to_numbers, canvas)
    ]
    shapes += [shape for layer, x, y in drawn for shape in _shapes(layer, canvas.x(x), canvas.y(y), canvas)]
    places = [(m.label, x_axis.share(to_numbers([m.at])[0])) for m in layers if isinstance(m, Marker)]
    markers = [(label, share) for label, share in places if 0 <= share <= 1]
    alt_texts = [_alt_text(layer.label, y, unit) for layer, _, y in drawn]
    off_scale = [edge_marks(layer, x_axis.share(x), y, canvas.y_axis, unit) for layer, x, y in false]
    return _figure(
        title,
        canvas,
        shapes,
        alt_texts + [f"{marks.label}." for marks in off_scale],
        off_scale,
        unit=unit,
        x_label=x_label,
        height=height,
        markers=markers,
        rules=True,
    )


def _coordinates(
    layer: Line | Band | Points | OffScale, to_numbers: ToNumbers
) -> tuple[np.ndarray, np.ndarray]:
    """A layer's x and y. The y of a band has two rows."""
    x = to_numbers(layer.x)
    if isinstance(layer, Band):
        return x, np.array([as_numbers(layer.lower), as_numbers(layer.upper)])
    y = np.where(np.isnan(x), np.nan, as_numbers(layer.y))
    return paths.stepped(x, y) if isinstance(layer, Line) and layer.steps else (x, y)


def _shapes(layer: Line | Band | Points, x: np.ndarray, y: np.ndarray, canvas: Canvas) -> list[Shape]:
    if isinstance(layer, Band):
        return [Shape(layer.label, f"band {layer.colour}{' strong' * layer.strong}", paths.area(x, *y))]
    if isinstance(layer, Points):
        return [Shape(layer.label, f"dots {layer.colour}", paths.dots(x, y))]
    line = Shape(layer.label, f"line {layer.colour}{' dashed' * layer.dashed}", paths.line(x, y))
    if not layer.filled:
        return [line]
    zero = np.full_like(y, np.clip(canvas.y(0), 0, paths.SIZE))
    return [Shape("", f"band {layer.colour}", paths.area(x, zero, y)), line]


def _span(span: Span, to_numbers: ToNumbers, canvas: Canvas) -> list[Shape]:
    x = np.clip(canvas.x(to_numbers([span.start, span.end])), 0, paths.SIZE)
    path = paths.area(x, np.zeros(2), np.full(2, paths.SIZE))
    return [Shape(span.label, f"band {span.colour}", path)] if x[0] < x[1] else []


def _alt_text(label: str, values: np.ndarray, unit: str) -> str:
    """What a screen reader says of a layer."""
    if not label or np.isnan(values).all():
        return ""
    return f"{label}: from {formats.number(np.nanmin(values))} to {formats.amount(np.nanmax(values), unit)}."


def _figure(
    title: str,
    canvas: Canvas,
    shapes: list[Shape],
    alt_texts: list[str],
    off_scale: Sequence[EdgeMarks] = (),
    **options: Any,
) -> Markup:
    return render(
        "charts/plot.html",
        title=title,
        canvas=canvas,
        shapes=shapes,
        off_scale=off_scale,
        legend={shape.label: shape.classes for shape in shapes if shape.label}
        | {marks.label: f"off-scale {marks.colour}" for marks in off_scale},
        summary=" ".join(filter(None, [f"{title}.", *alt_texts])),
        size=paths.SIZE,
        **options,
    )
