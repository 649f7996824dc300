"""SVG path data, from coordinates in a square of SIZE units that the page stretches."""

import numpy as np

SIZE = 1000
DOT = 5  # points closer than this are drawn as one


def line(x: np.ndarray, y: np.ndarray) -> str:
    """A line that breaks at each gap. A lone value still shows, as a dot."""
    return "".join(f"M{_pairs(*_downsampled(x[run], y[run]))}h0" for run in _runs(y))


def area(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> str:
    outlines = []
    for run in _runs(lower + upper):
        back_x, back_y = _downsampled(x[run], lower[run])
        outlines.append(f"M{_pairs(*_downsampled(x[run], upper[run]))} {_pairs(back_x[::-1], back_y[::-1])}Z")
    return "".join(outlines)


def dots(x: np.ndarray, y: np.ndarray) -> str:
    """Zero-length strokes, whose round caps stay round when the SVG is stretched."""
    points = np.column_stack([x, y])[~np.isnan(x + y)]
    _, first = np.unique(points // DOT @ [SIZE, 1], return_index=True)
    return "".join(f"M{a:.0f} {b:.0f}h0" for a, b in points[first].tolist())


def boxes(left: np.ndarray, width: float, base: np.ndarray, top: np.ndarray) -> str:
    return "".join(
        f"M{a:.1f} {b:.0f}V{c:.0f}h{width:.1f}V{b:.0f}Z"
        for a, b, c in zip(left, base, top, strict=True)
        if not np.isnan(c)
    )


def stepped(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a line whose values each hold until the next. The last holds for one more step."""
    if len(x) < 2:
        return x, y
    return np.repeat(np.append(x, 2 * x[-1] - x[-2]), 2)[1:-1], np.repeat(y, 2)


def _runs(y: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.concatenate([[False], ~np.isnan(y), [False]])))
    return [slice(start, end) for start, end in edges.reshape(-1, 2)]


def _downsampled(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep only the lowest and highest point in each unit of width, so that no peak is lost."""
    column = np.round(x)
    if len(x) <= 2 * (abs(column[-1] - column[0]) + 1):
        return x, y
    order = np.lexsort((y, column))
    starts = np.flatnonzero(np.diff(column[order], prepend=-np.inf))
    kept = np.unique(order[np.concatenate([starts, starts - 1])])
    return x[kept], y[kept]


def _pairs(x: np.ndarray, y: np.ndarray) -> str:
    numbers = np.rint(np.column_stack([x, y])).astype(int).ravel().tolist()
    return " ".join(["%d,%d"] * len(x)) % tuple(numbers)
