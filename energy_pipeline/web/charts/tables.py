"""Charts rendered as HTML tables, so that long names wrap and a screen reader finds every value."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from energy_pipeline.web import formats
from energy_pipeline.web.charts.axes import as_numbers
from energy_pipeline.web.charts.layers import PALETTE, Colour, Values
from energy_pipeline.web.rendering import render

SHADES = 6


def bars(
    title: str,
    labels: Sequence[str],
    values: Values,
    *,
    text: Callable[[float], str] = formats.number,
    colours: Colour | Sequence[Colour] = "blue",
) -> Markup:
    """One horizontal bar for each label, with its value written beside it by `text`."""
    numbers = as_numbers(values)
    if np.isnan(numbers).all():
        return render("charts/empty.html", title=title)
    low, high = min(0, np.nanmin(numbers)), max(0, np.nanmax(numbers))
    scale = 100 / ((high - low) or 1)
    each = [colours] * len(numbers) if isinstance(colours, str) else colours
    rows = [
        {
            "label": label,
            "text": text(value),
            "colour": colour,
            "left": (min(length, 0) - low) * scale,
            "width": abs(length) * scale,
        }
        for label, value, length, colour in zip(labels, numbers, np.nan_to_num(numbers), each, strict=True)
    ]
    return render("charts/bars.html", title=title, rows=rows)


def heat_grid(title: str, values: pd.DataFrame, *, colour: Colour = "blue") -> Markup:
    """A frame's numbers under its own row and column names, shaded more as they rise."""
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    known = numbers[np.isfinite(numbers)]
    if not known.size:
        return render("charts/empty.html", title=title)

    def cell(value: float) -> tuple[str, str]:
        if not np.isfinite(value):
            return formats.MISSING, "blank"
        shade = min(int((value - known.min()) / (np.ptp(known) or 1) * SHADES), SHADES - 1)
        return formats.number(value), f"{colour} shade-{shade}"

    return _grid(title, values, [[cell(value) for value in row] for row in numbers])


def class_grid(title: str, classes: pd.DataFrame, *, faint: Any = None) -> Markup:
    """A frame of short texts, each in its own colour. `faint` cells are pale."""
    texts = classes.fillna("").to_numpy(dtype=str)
    colours = {text: PALETTE[i % len(PALETTE)] for i, text in enumerate(sorted(set(texts.ravel()) - {""}))}
    pale = np.zeros(texts.shape, dtype=bool) if faint is None else np.asarray(faint, dtype=bool)
    cells = [
        [
            (str(text), f"{colours[text]} {'shade-0 faint' if dim else 'shade-4'}" if text else "blank")
            for text, dim in zip(row, dims, strict=True)
        ]
        for row, dims in zip(texts, pale, strict=True)
    ]
    return _grid(title, classes, cells)


def _grid(title: str, frame: pd.DataFrame, cells: list[list[tuple[str, str]]]) -> Markup:
    rows = list(zip(frame.index, cells, strict=True))
    return render("charts/grid.html", title=title, columns=list(frame.columns), rows=rows)
