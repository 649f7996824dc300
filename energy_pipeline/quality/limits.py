"""The values that a quantity can truly have."""

import numpy as np

from energy_pipeline.site.series import TOTALS, Series
from energy_pipeline.site.units import without_height

# In the product's units, with room for a sensor's own error.
NATURE = {
    "temperature": (-90, 70),
    "irradiance": (-50, 2000),
    "cloud_cover": (-1, 101),
    "humidity": (-1, 110),
    "pressure": (300, 1150),
    "wind_speed": (0, 120),
    "wind_direction": (-360, 720),
    "wind_u": (-120, 120),
    "wind_v": (-120, 120),
}
OVERLOAD = 1.2  # of capacity
OWN_USE = 0.1  # of capacity: the most that an idle plant draws
METER_ERROR_KW = 0.05
FAR_BEYOND = 100  # times the record
UNKNOWN_SIZE_KW = 100


def _natural_limits(quantity: str) -> tuple[float, float]:
    return NATURE.get(without_height(quantity), (-np.inf, np.inf))


def within_nature(quantity: str, values: np.ndarray) -> np.ndarray:
    lowest, highest = _natural_limits(quantity)
    return (values >= lowest) & (values <= highest)


def value_limits(quantity: str, settings: Series | None, record: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest possible value, which may be infinite, for each `record` so far."""
    if not (settings and quantity == "power"):
        least, most = _natural_limits(quantity)
        return np.full(len(record), float(least)), np.full(len(record), float(most))
    lowest, highest = _power_limits(settings, record)
    return np.fmax(lowest, -np.inf), np.fmin(highest, np.inf)


def _power_limits(settings: Series, record: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest possible kW, from the capacity or else the record so far. NaN is no limit."""
    if settings.capacity_kw:
        size = np.full(len(record), settings.capacity_kw)
        highest, own_use = OVERLOAD * size, OWN_USE * size
    else:
        # What a plant gave while idle, or a meter before it was in use, says nothing of its size.
        in_use = (record > 0) & (settings.kind in TOTALS["total_demand"])
        highest = FAR_BEYOND * np.maximum(record, np.where(in_use, 1, UNKNOWN_SIZE_KW))
        # A plant that has only idled so far has its own use as its record.
        own_use = np.maximum(2 * record, 1) if settings.kind == "wind" else np.maximum(OWN_USE * record, 1)
    if settings.kind == "demand":
        return np.full(len(record), -METER_ERROR_KW), highest
    return -highest if settings.kind == "net" else -own_use, highest
