"""What the weather does to buildings, panels and turbines, as terms that a regression can weigh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, expit, first_known, known_mean, take
from energy_pipeline.forecasting.data.timeline import Timeline

SOLAR_CONSTANT = 1361  # W/m2
TYPICAL_TILT = np.radians(30)
INERTIA_HOURS = (3, 6, 12, 20)

# From a quantity and an offset in hours to its forecast for each row. NaN where there is none.
WeatherReader = Callable[[str, float], Floats]


def felt_temperature(read: WeatherReader) -> Floats:
    """In degC. A building follows the last day's temperature as much as the present one."""
    now = read("temperature", 0)
    if np.isnan(now).all():
        return now
    return (now + first_known(known_mean([read("temperature", -hours) for hours in INERTIA_HOURS]), now)) / 2


def generic_power_curve(speed: Floats) -> Floats:
    """A share of capacity, from the wind speed in m/s."""
    return expit((speed - 7.5) / 1.8)


@dataclass(frozen=True)
class Sunlight:
    """In kW/m2. A panel's yield is nearly linear in these parts, whichever way it faces."""

    diffuse: Floats
    up: Floats  # the beam on a horizontal plane
    equatorward: Floats  # on a vertical plane that faces the equator
    eastward: Floats  # on one that faces east; negative in the afternoon
    clearness: Floats  # the share of the sunlight above the atmosphere that reaches the ground

    @classmethod
    def of(cls, irradiance: Floats, timeline: Timeline, intervals: Ints) -> "Sunlight":
        """Splits the global horizontal `irradiance`, in W/m2, after Boland et al. (2008).

        Without the site's position all of it counts as diffuse.
        """
        total = np.maximum(irradiance, 0) / 1000
        if (sun := timeline.sun) is None:
            return cls(total, 0 * total, 0 * total, 0 * total, total)
        elevation = np.radians(np.maximum(take(sun.elevation, intervals), 0))
        azimuth, height = np.radians(take(sun.azimuth, intervals)), np.sin(elevation)
        clearness = np.minimum(irradiance / (SOLAR_CONSTANT * (height + 0.03)), 0.85)
        up = total * expit(7.997 * (clearness - 0.586))
        level = up * np.cos(elevation) / np.maximum(height, 0.12)
        south = -level * np.cos(azimuth)
        return cls(total - up, up, -south if sun.southern else south, level * np.sin(azimuth), clearness)

    @property
    def on_typical_panel(self) -> Floats:
        beam = self.up * np.cos(TYPICAL_TILT) + self.equatorward * np.sin(TYPICAL_TILT)
        return self.diffuse + np.maximum(beam, 0)


def clear_sky(timeline: Timeline, intervals: Ints) -> Floats:
    """The irradiance under a clear sky in W/m2, after Haurwitz (1945). NaN without the site's position."""
    if timeline.sun is None:
        return np.full(len(intervals), np.nan)
    height = np.maximum(np.sin(np.radians(take(timeline.sun.elevation, intervals))), 1e-3)
    return 1098 * height * np.exp(-0.057 / height)


def irradiance_of(read: WeatherReader, timeline: Timeline, intervals: Ints) -> Floats:
    """In W/m2: the forecast or, failing that, what the cloud cover leaves (Kasten and Czeplak 1980)."""
    given = read("irradiance", 0)
    if np.isfinite(given).all():
        return given
    cover = read("cloud_cover", 0).clip(0, 100) / 100
    return first_known(given, clear_sky(timeline, intervals) * (1 - 0.75 * cover**3.4))
