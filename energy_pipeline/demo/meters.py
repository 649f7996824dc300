"""What the simulated site's meters would read if none of them ever failed."""

import numpy as np
import pandas as pd

from energy_pipeline.demo.climate import weather
from energy_pipeline.demo.noise import hour_numbers, smooth_noise, white_noise
from energy_pipeline.site.holidays import holidays_in

# As in site.yaml.
ZONE, COUNTRY = "Europe/Berlin", "DE-SH"
ROOF_KW, TURBINE_KW = 120, 150

CUT_IN, RATED, CUT_OUT = 3.0, 11.5, 25.0  # m/s
OWN_USE_KW = 0.9


def true_readings(times: pd.DatetimeIndex) -> pd.DataFrame:
    """Mean kW of each series in the hours that start at `times`, and the turbine's own instruments."""
    outside, hours = weather(times), hour_numbers(times)
    demand = _demand(times, outside)
    for name in demand:
        demand[name] *= (
            1 + 0.04 * smooth_noise(f"{name} habits", hours, 30) + 0.045 * white_noise(name, hours)
        )
    return demand.assign(school_roof=_roof(outside, hours)).join(_turbine(outside, hours))


def idle_kw(hours: np.ndarray) -> np.ndarray:
    """A turbine that stands still draws a little for its controls and heating."""
    return -OWN_USE_KW * (1 + 0.15 * white_noise("own use", hours))


def _demand(times: pd.DatetimeIndex, outside: pd.DataFrame) -> pd.DataFrame:
    local = times.tz_convert(ZONE)
    holidays = {day for year in local.year.unique() for day in holidays_in(COUNTRY, year)}
    sunday = (local.day_of_week == 6) | pd.Index(local.date).isin(holidays)
    workday = (local.day_of_week < 5) & ~sunday
    cold = np.maximum(15 - outside["temperature"].to_numpy(), 0)  # degrees below the heating limit
    warm = np.maximum(outside["temperature"].to_numpy() - 12, 0)
    dark = np.exp(-outside["irradiance"].to_numpy() / 60)

    def around(hour: float, width: float) -> np.ndarray:
        distance = (local.hour.to_numpy() + 0.5 - hour + 12) % 24 - 12
        return np.exp(-0.5 * (distance / width) ** 2)

    ovens = 26 * around(4.5, 1.3) + 11 * around(13.5, 0.8) * workday
    lessons = around(9.5, 1.8) + 0.8 * around(13, 2)
    mornings = np.where(workday, 9 * around(7, 1), 8 * around(9.5, 1.7) + 7 * around(12.5, 1.5))
    columns = {
        "bakery": 7 + 0.25 * warm + (ovens + 5 * around(10, 4)) * np.where(sunday, 0.25, 1),
        "school": 5 + 0.3 * cold + workday * lessons * (17 + 0.6 * cold + 4 * dark),
        "flats": 11 + 0.9 * cold + mornings + around(19, 2.2) * (14 + 5 * dark),
        "farm": 8 + 0.35 * warm + 0.15 * cold + 13 * around(6, 1.2) + 12 * around(17, 1.2),
    }
    return pd.DataFrame(columns, index=times)


def _roof(outside: pd.DataFrame, hours: np.ndarray) -> pd.Series:
    sun = outside["irradiance"] / 1000
    heat_loss = 0.004 * (outside["temperature"] + 30 * sun - 25)
    return (0.92 * ROOF_KW * sun * (1 - heat_loss) * (1 + 0.04 * white_noise("roof", hours))).clip(0, ROOF_KW)


def _turbine(outside: pd.DataFrame, hours: np.ndarray) -> pd.DataFrame:
    speed = 0.95 * outside["wind_speed"] * (1 + 0.05 * white_noise("turbulence", hours))
    rising = (speed.clip(lower=CUT_IN) ** 3 - CUT_IN**3) / (RATED**3 - CUT_IN**3)
    rising *= (
        288 / (273 + outside["temperature"]) * (1 + 0.03 * white_noise("rotor", hours))
    )  # cold air is denser
    # Gusts and lulls within the hour round off the curve's corner at rated power.
    share = rising / (1 + rising**6) ** (1 / 6) * (1 - 0.004 * np.abs(white_noise("pitch", hours)))
    columns = {
        "turbine": (TURBINE_KW * share).where(speed.between(CUT_IN, CUT_OUT), idle_kw(hours)),
        "wind_speed": speed,
        "wind_direction": (outside["wind_direction"] + 5 * white_noise("vane", hours)) % 360,
        "temperature": outside["temperature"] - 0.3 + 0.2 * white_noise("thermometer", hours),
    }
    return pd.DataFrame(columns)
