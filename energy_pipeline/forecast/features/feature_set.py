"""What a recipe is given and gives back, and the inputs that all recipes share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from energy_pipeline.forecast.data.arrays import Floats, Ints, take
from energy_pipeline.forecast.features.past import PastReadings
from energy_pipeline.forecast.features.series_weather import SeriesWeather

Columns = dict[str, Floats]


@dataclass(frozen=True)
class FeatureSources:
    past: PastReadings
    sky: SeriesWeather
    size: float  # the series' usual magnitude, fixed at the cutoff
    cluster_of_day: Ints
    nowcast: bool  # the forecast reaches an hour at most


@dataclass(frozen=True)
class Features:
    anchor: Floats  # models predict the deviation from this ...
    scale: Floats  # ... in units of this, so that what was learnt at one level carries over to another
    readings: Columns  # candidates that rest on the series' own readings
    weather: Columns  # candidates that rest on the weather
    setting: Columns  # always kept: these tell a model where it is, which a linear test cannot judge


@dataclass(frozen=True)
class FeatureSet:
    inputs: Callable[[FeatureSources], Features]
    risks: tuple[str, ...]  # globs of the columns that say how uncertain a forecast is
    follows_people: bool  # and so the local clock, weekdays and holidays
    needs: tuple[str, ...] = ()  # stems of the quantities without which its model is of no use
    seasonal: bool = False  # it behaves differently by season, in ways that its inputs do not say
    profile_days: int = 7  # of the fallback
    corrects: str | None = None  # the weather whose error, rather than the readings, the fallback averages


def time_of_day(past: PastReadings) -> Columns:
    hour = past.slot / past.timeline.steps(1)
    angle = hour * np.pi / 12
    return {"time_of_day": hour, "time_of_day:sin": np.sin(angle), "time_of_day:cos": np.cos(angle)}


def fading(past: PastReadings, name: str, news: Floats) -> Columns:
    """The latest news, dying away with the horizon at two rates, from which a linear model can make any."""
    hours = (past.target - past.last - 1) / past.timeline.steps(1)
    return {f"{name}:fading_{rate}h": news * np.exp(-hours / rate) for rate in (1, 5)}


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


def other_places(sky: SeriesWeather, quantity: str, hours: range = range(1)) -> Columns:
    """How the weather at each place around differs from the local one."""
    here = sky.over(quantity, hours)
    return {
        f"{quantity}_around:{place}": sky.over(quantity, hours, place) - here
        for place in sky.places.around.get(quantity, ())
    }


def remaining_weather(sky: SeriesWeather, used: Columns, but: tuple[str, ...] = ()) -> Columns:
    """Each quantity that a recipe made no special use of, as it is."""
    columns = {
        q.replace(":", " "): sky.at(q) for q in sky.places.local if q not in used and not q.startswith(but)
    }
    if "cloud_cover" in columns:
        columns["sun"] = sky.sunshine(columns["cloud_cover"], sky.index.target)
    return columns
