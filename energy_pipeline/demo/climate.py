"""The simulated weather of a northern coast, and forecasts of it."""

import numpy as np
import pandas as pd

from energy_pipeline.demo.noise import hour_numbers, smooth_noise
from energy_pipeline.durations import HOUR

LATITUDE, LONGITUDE = 54.5, 9.5  # as in site.yaml
HORIZON_HOURS = 72


def weather(times: pd.DatetimeIndex) -> pd.DataFrame:
    """The true means of the hours that start at `times`."""
    hours = hour_numbers(times)
    winter = np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365)
    afternoon = np.cos(2 * np.pi * (times.hour.to_numpy() - 14) / 24)
    overcast = (
        0.3 + 0.4 * winter + 1.3 * smooth_noise("fronts", hours, 26) + 0.6 * smooth_noise("clouds", hours, 4)
    )
    cloud_cover = 100 / (1 + np.exp(-1.5 * overcast))
    daily_swing = (3.5 - 1.5 * winter) * (1.2 - cloud_cover / 140)
    air_mass = 2.6 * smooth_noise("air", hours, 110) + 1.2 * smooth_noise("day", hours, 19)
    # Two normal components give speeds the Weibull-like spread of real wind, here mostly from the west.
    east = 3.0 + 4.6 * smooth_noise("east", hours, 41) + 1.2 * smooth_noise("east gusts", hours, 5)
    north = 1.0 + 4.6 * smooth_noise("north", hours, 31) + 1.2 * smooth_noise("north gusts", hours, 5)
    columns = {
        "temperature": 9.5 - 8 * winter + daily_swing * afternoon + air_mass,
        "cloud_cover": cloud_cover,
        "irradiance": _irradiance(times, cloud_cover),
        "wind_speed": np.hypot(east, north) * (1.05 + 0.1 * winter),
        "wind_direction": np.degrees(np.arctan2(-east, -north)) % 360,
    }
    return pd.DataFrame(columns, index=times)


def weather_runs(issues: pd.DatetimeIndex) -> pd.DataFrame:
    """A forecast from each issue time: the true weather, with errors that grow with the lead."""
    lead = np.tile(np.arange(HORIZON_HOURS + 1), len(issues))
    issued = issues.repeat(HORIZON_HOURS + 1)
    times = issued + pd.to_timedelta(lead, unit="h")
    true = weather(times).reset_index(drop=True)
    # Each run uses a different part of the noise, so that its errors are independent of the last run's.
    positions = hour_numbers(issued) * 5 + lead

    def error(name: str) -> np.ndarray:
        return smooth_noise(f"{name} error", positions, 9) * (0.4 + lead / HORIZON_HOURS)

    cloud_cover = (true["cloud_cover"] + 15 * error("cloud")).clip(0, 100)
    return true.assign(
        temperature=true["temperature"] + 1.3 * error("temperature"),
        cloud_cover=cloud_cover,
        irradiance=_irradiance(times, cloud_cover.to_numpy()),
        wind_speed=(true["wind_speed"] + 1.1 * error("speed")).abs(),
        wind_direction=(true["wind_direction"] + 18 * error("direction")) % 360,
    ).set_index([issued.rename("issued"), pd.Index(lead, name="lead_hours")])


def _irradiance(times: pd.DatetimeIndex, cloud_cover: np.ndarray) -> np.ndarray:
    """W/m2 on the ground: the clear sky of Haurwitz (1945), dimmed as in Kasten and Czeplak (1980)."""
    height = np.maximum(_sine_of_elevation(times + HOUR / 2), 1e-6)
    return 1098 * height * np.exp(-0.057 / height) * (1 - 0.75 * (cloud_cover / 100) ** 3.4)


def _sine_of_elevation(times: pd.DatetimeIndex) -> np.ndarray:
    latitude = np.radians(LATITUDE)
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + times.day_of_year.to_numpy()) / 365)
    hour_angle = np.radians(15 * (times.hour.to_numpy() + times.minute.to_numpy() / 60 - 12) + LONGITUDE)
    level = np.sin(latitude) * np.sin(declination)
    return level + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
