"""How much energy a meter could draw between two readings. Rates and peaks are in kWh a second."""

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS

LEAST_JUMP_KWH = 10  # less may be one tick of a coarse counter
OVER_CAPACITY = 2

# What any meter may draw for the first time: a car's battery at a fast charger, and a pump that never stops.
NEW_LOAD_KW = 100
NEW_LOAD_KWH = 100
NEW_LOAD_LASTING_KW = 15

OVER_PEAK = 10  # for one step
OVER_PEAK_LASTING = 3  # on average through a gap
LEAP_FACTOR = 100

CATCH_UP_OVER_PEAK = 1.5
CATCH_UP_KW = 2  # any meter may have drawn this while it was stuck

LARGE_RISE_KWH = 200
LARGE_RISE_OVER_PEAK = 5
LARGE_RISE_SECONDS = 6 * HOUR_SECONDS

HABIT_FACTOR = 3


def most_kwh(seconds: float, peak: float, step: float, capacity_kw: float | None) -> float:
    """The most that can be energy, for a meter whose `peak` was measured over `step` seconds."""
    if capacity_kw:
        return max(LEAST_JUMP_KWH, OVER_CAPACITY * max(capacity_kw / HOUR_SECONDS, peak) * seconds)
    hours = seconds / HOUR_SECONDS
    new_load = min(NEW_LOAD_KW * hours, NEW_LOAD_KWH + NEW_LOAD_LASTING_KW * hours)
    known_load = peak * max(OVER_PEAK * min(step, seconds), OVER_PEAK_LASTING * seconds)
    return max(LEAST_JUMP_KWH, new_load, known_load)


def is_steep(rise: np.ndarray, rate: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Which rises need a closer look. All others are within `most_kwh`, and no large rise."""
    return (rise > LEAST_JUMP_KWH) & (rate > OVER_CAPACITY * peak)


def is_large_rise(rise: float, seconds: float, peak: float) -> bool:
    """Whether a rise that can be energy is unusual enough, and over so long a time, to hide a swap."""
    is_unusual = 0 < LARGE_RISE_OVER_PEAK * peak < rise / seconds
    return is_unusual and rise > LARGE_RISE_KWH and seconds >= LARGE_RISE_SECONDS


def could_catch_up(rate: float, peak: float, capacity_kw: float | None) -> bool:
    """Whether the meter could have drawn this rate all the while that its counter stood still."""
    return rate <= max(CATCH_UP_OVER_PEAK * peak, (capacity_kw or CATCH_UP_KW) / HOUR_SECONDS)


def is_habit(rate: float, earlier: tuple[float, ...]) -> bool:
    """Whether this is the third jump of its size. Then it is a machine: no meter is swapped so often."""
    rates = (rate, *earlier)
    return len(rates) == 3 and max(rates) <= HABIT_FACTOR * min(rates)
