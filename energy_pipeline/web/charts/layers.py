"""What a chart can show. `x` holds numbers or, in a time series, aware times. NaN in `y` leaves a gap."""

from dataclasses import dataclass
from typing import Any, Literal

# By convention demand is blue, generation amber, a plan violet, measurements ink and a baseline grey.
Colour = Literal["blue", "amber", "green", "violet", "red", "teal", "ink", "grey"]
PALETTE: tuple[Colour, ...] = ("blue", "amber", "green", "violet", "red", "teal", "ink", "grey")

Values = Any  # a list, an array, a pandas Series or an index


@dataclass(frozen=True)
class Line:
    label: str  # an empty label stays out of the legend
    x: Values
    y: Values
    colour: Colour = "blue"
    dashed: bool = False
    steps: bool = False  # each value holds until the next, like a price
    filled: bool = False  # shaded down to zero


@dataclass(frozen=True)
class Band:
    """A shaded range. Give the wider of two first."""

    label: str
    x: Values
    lower: Values
    upper: Values
    colour: Colour = "blue"
    strong: bool = False


@dataclass(frozen=True)
class Points:
    """One class of a scatter plot. Points that would cover each other are drawn once."""

    label: str
    x: Values
    y: Values
    colour: Colour = "blue"


@dataclass(frozen=True)
class OffScale:
    """False values. Each is marked at the upper or lower edge, and none stretches the axis."""

    label: str
    x: Values
    y: Values
    colour: Colour = "red"


@dataclass(frozen=True)
class Span:
    """A shaded stretch of the x axis."""

    label: str
    start: Any
    end: Any
    colour: Colour = "green"


@dataclass(frozen=True)
class Marker:
    """A labelled vertical rule."""

    label: str
    at: Any


@dataclass(frozen=True)
class Bars:
    """One value for each category of a column chart."""

    label: str
    values: Values
    colour: Colour = "blue"


Layer = Line | Band | Points | OffScale | Span | Marker
