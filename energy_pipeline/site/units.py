"""The units that a file may use, and their conversion to the standard units."""

import re
from dataclasses import dataclass

from energy_pipeline.errors import suggest


@dataclass(frozen=True)
class Unit:
    """A unit and its conversion: value * factor + shift is in the `standard` unit."""

    name: str
    standard: str
    factor: float = 1.0
    shift: float = 0.0

    @property
    def energy(self) -> bool:
        return self.standard == "kWh"


UNITS = {
    unit.name: unit
    for unit in (
        Unit("W", "kW", 0.001),
        Unit("kW", "kW"),
        Unit("MW", "kW", 1000),
        Unit("Wh", "kWh", 0.001),
        Unit("kWh", "kWh"),
        Unit("MWh", "kWh", 1000),
        Unit("degC", "degC"),
        Unit("degF", "degC", 5 / 9, -32 * 5 / 9),
        Unit("K", "degC", 1, -273.15),
        Unit("m/s", "m/s"),
        Unit("km/h", "m/s", 1 / 3.6),
        Unit("deg", "deg"),
        Unit("W/m2", "W/m2"),
        Unit("Pa", "hPa", 0.01),
        Unit("hPa", "hPa"),
        Unit("%", "%"),
        Unit("mm", "mm"),
    )
}
SPELLINGS = {name.casefold(): unit for name, unit in UNITS.items()} | {
    spelling: UNITS[name]
    for spelling, name in {"°c": "degC", "°f": "degF", "°": "deg", "w/m²": "W/m2", "mbar": "hPa"}.items()
}
ALLOCATED = "allocated"  # the part of a meter's power that the grid operator counts as shared
POWERS = ("power", ALLOCATED)  # stored as mean kW, and given as that or as energy
MEASURED_IN = {
    **dict.fromkeys(POWERS, ("kW", "kWh")),
    "temperature": ("degC",),
    "irradiance": ("W/m2",),
    "cloud_cover": ("%",),
    "humidity": ("%",),
    "pressure": ("hPa",),
    "wind_speed": ("m/s",),
    "wind_u": ("m/s",),
    "wind_v": ("m/s",),
    "wind_direction": ("deg",),
}


def unit_named(name: str) -> Unit:
    if name.strip().casefold() not in SPELLINGS:
        raise ValueError(f'"{name}" is not a known unit. {suggest(name, UNITS)}')
    return SPELLINGS[name.strip().casefold()]


def without_height(quantity: str) -> str:
    """A quantity without its height: wind_speed_100m gives wind_speed."""
    return re.sub(r"_\d+m$", "", quantity)


def units_of(quantity: str) -> list[str]:
    """The units allowed for a quantity. Empty for a user-defined quantity, which accepts any unit."""
    standard = MEASURED_IN.get(without_height(quantity), ())
    return [name for name, unit in UNITS.items() if unit.standard in standard]


def check_unit(name: str, quantity: str) -> None:
    if (fitting := units_of(quantity)) and name not in fitting:
        raise ValueError(f"{name} is not a unit of {quantity}. Use {', '.join(fitting)}, or set quantity.")


def standard_unit(quantity: str) -> str:
    """Empty for a user-defined quantity."""
    return MEASURED_IN.get(without_height(quantity), ("",))[0]
