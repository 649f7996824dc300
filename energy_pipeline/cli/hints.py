"""The flags of `read` and `init` that resolve what a file leaves ambiguous."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.site.base import check_zone
from energy_pipeline.site.units import check_unit, unit_named


def _power_unit(name: str) -> str:
    check_unit(unit_named(name).name, "power")
    return unit_named(name).name


TYPES: dict[str, Any] = {
    "timezone": check_zone,
    "marks": click.Choice(["start", "end", "change"]),
    "unit": _power_unit,
    "format": str,
    "counter": click.BOOL,
    "decimal": click.Choice([".", ","]),
}


def with_hints(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the flags, and passes them on as `hints`."""

    @click.option("--timezone", type=TYPES["timezone"], metavar="ZONE", help="Like Europe/Berlin.")
    @click.option(
        "--marks",
        type=TYPES["marks"],
        help="Whether a time is its interval's start or end, or when a value changed.",
    )
    @click.option("--unit", type=TYPES["unit"], metavar="UNIT", help="W, kW, MW, Wh, kWh or MWh.")
    @click.option("--format", type=TYPES["format"], help='How dates are written, like "%d/%m/%Y".')
    @click.option("--decimal", type=TYPES["decimal"], help="The decimal mark.")
    @click.option("--counter", type=TYPES["counter"], metavar="yes|no", help="Whether energy is cumulative.")
    @functools.wraps(command)
    def hinted(**options: Any) -> None:
        hints = Hints(**{field.name: options.pop(field.name) for field in fields(Hints)})
        command(hints=hints, **options)

    return hinted
