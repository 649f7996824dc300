"""What a feature set takes and returns, and the features that several sets share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, take
from energy_pipeline.forecasting.features.past import PastReadings
from energy_pipeline.forecasting.features.response import WeatherEffect
from energy_pipeline.forecasting.features.series_weather import SeriesWeather

Columns = dict[str, Floats]


@dataclass(frozen=True)
class FeatureSources:
    past: PastReadings
    weather: SeriesWeather
    size: float  # the series' usual magnitude, fixed at the cutoff
    cluster_of_day: Ints
    nowcast: bool  # the forecast reaches an hour at most
    weather_effect: WeatherEffect | None = None
    prior: Floats | float = np.nan  # by row: the prior's mean, which is then the anchor


@dataclass(frozen=True)
class Features:
    anchor: Floats  # models predict the deviation from this value
    scale: Floats  # the unit of that deviation, so that a model carries over from one level to another
    readings: Columns  # candidate features from the series' own readings
    weather: Columns  # candidate features from the weather
    setting: Columns  # time, level and the like; always kept, as their effect is not linear


@dataclass(frozen=True)
class FeatureSet:
    """How the features of one kind of series are built and used."""

    build: Callable[[FeatureSources], Features]
    uncertainty_columns: tuple[str, ...]  # globs of the columns that predict the size of the error
    follows_people: bool  # if so, it uses the local clock, weekdays and holidays
    required_weather: tuple[str, ...] = ()  # stems of quantities; without them the fallback is used
    seasonal: bool = False  # if so, training rows from the coming season get more weight
    profile_days: int = 7  # the days that the fallback averages
    corrected_quantity: str | None = None  # if set, the fallback adds the mean error to this forecast


def time_of_day(past: PastReadings) -> Columns:
    hour = past.slot / past.timeline.steps(1)
    angle = hour * np.pi / 12
    return {"time_of_day": hour, "time_of_day:sin": np.sin(angle), "time_of_day:cos": np.cos(angle)}


def decaying(past: PastReadings, name: str, value: Floats) -> Columns:
    """`value`, decaying with the horizon at two rates, which a linear model can mix to approximate others."""
    hours = (past.target - past.last - 1) / past.timeline.steps(1)
    return {
        f"{name}:fading_{time_constant}h": value * np.exp(-hours / time_constant) for time_constant in (1, 5)
    }


def sun_position(past: PastReadings) -> Columns:
    sun = past.timeline.sun
    if sun is None:
        return {}
    elevation = take(sun.elevation, past.target)
    return {
        "sun_position:height": np.sin(np.radians(np.maximum(elevation, 0))),
        "sun_position:dusk": np.clip(elevation, -9, 6),
        "sun_position:azimuth": take(sun.azimuth, past.target),
    }


def other_places(weather: SeriesWeather, quantity: str, hours: range = range(1)) -> Columns:
    """For each surrounding place, its value of `quantity` minus the local one, averaged over `hours`."""
    here = weather.over(quantity, hours)
    return {
        f"{quantity}_around:{place}": weather.over(quantity, hours, place) - here
        for place in weather.places.around.get(quantity, ())
    }


def remaining_weather(weather: SeriesWeather, used: Columns, excluded: tuple[str, ...] = ()) -> Columns:
    """A column for each quantity that is not in `used` and does not start with one of `excluded`."""
    columns = {
        q.replace(":", " "): weather.at(q)
        for q in weather.places.local
        if q not in used and not q.startswith(excluded)
    }
    if "cloud_cover" in columns:
        columns["sun"] = weather.sunshine(columns["cloud_cover"], weather.index.target)
    return columns
