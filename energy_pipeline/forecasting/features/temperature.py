"""Features for a temperature sensor (Nespoli et al. 2019, section 1.4.2)."""

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, first_known, known_mean
from energy_pipeline.forecasting.features.feature_set import (
    Columns,
    Features,
    FeatureSet,
    FeatureSources,
    other_places,
    remaining_weather,
    sun_position,
    time_of_day,
)
from energy_pipeline.forecasting.features.past import PastReadings
from energy_pipeline.forecasting.features.series_weather import SeriesWeather

USUAL_DAYS = 45
DECAY_HOURS = 4.0  # the time constant with which a weather forecast's error decays
DAILY_PERSISTENCE = 0.15  # about the share of one day's unusual error that recurs the next day
OFFSET_HOURS = range(-12, 13, 3)


def build_features(sources: FeatureSources) -> Features:
    """The target is the deviation, in degC, from the weather forecast or else the last week's profile."""
    past, weather = sources.past, sources.weather
    setting = time_of_day(past) | sun_position(past)
    week = past.profile(7)
    anchor = first_known(past.read(week), past.mean_to_newest(past.values, 24))
    error = past.values - past.previous_day(week)
    if quantity := weather.places.highest("temperature"):
        anchor, error = first_known(weather.at(quantity), anchor), past.values - weather.historical(quantity)
        setting |= _daily_shape(weather, quantity, setting)
    weather_columns = remaining_weather(weather, {quantity or "": anchor})

    errors = PastReadings(past.timeline, past.clock, error, past.last, past.target)
    usual = errors.profile(USUAL_DAYS)
    setting["usual_error"] = first_known(errors.read(usual), errors.mean_to_newest(error, 24), 0)
    readings = _recent_errors(errors, usual, setting["usual_error"])
    return Features(anchor, np.ones(len(anchor)), readings, weather_columns, setting)


def _daily_shape(weather: SeriesWeather, quantity: str, setting: Columns) -> Columns:
    """Where the target lies in the day's forecast temperature curve.

    A sensor departs most from the forecast on clear, calm days, which have a wide daily range. The range and
    the daily mean are not features on their own: they have one value a day, so a model with a short history
    would overfit them.
    """
    around = {hours: weather.at(quantity, hours) for hours in OFFSET_HOURS}
    now, values, middle = around[0], list(around.values()), OFFSET_HOURS.index(0)
    rise, swing = now - known_mean(values), np.fmax.reduce(values) - np.fmin.reduce(values)
    columns = {
        "temperature:above_mean": rise,
        "temperature:below_mean": np.minimum(rise, 0),
        "temperature:since_low": now - np.fmin.reduce(values[: middle + 1]),
        "temperature:cooling": np.maximum(around[-3] - now, 0),
        "temperature:bend": around[-3] + around[3] - 2 * now,
    }
    if "sun_position:height" in setting:
        night, low = setting["sun_position:dusk"] < 0, np.fmin.reduce(values[middle:])
        columns["temperature:sunny_swing"] = swing * setting["sun_position:height"]
        columns["temperature:night_swing"] = swing * night
        columns["temperature:still_to_cool"] = (now - low) * night
    if places := other_places(weather, quantity):
        columns["temperature:around"] = known_mean(list(places.values()))
    return columns


def _recent_errors(errors: PastReadings, usual: Floats, expected: Floats) -> Columns:
    """Estimates of the weather forecast's error: the `expected` one, adjusted by recent deviations from it.

    Without recent readings, each equals `expected`.
    """
    surprise = errors.values - errors.previous_day(usual)
    decay = np.exp(-(errors.target - errors.last) / errors.timeline.steps(DECAY_HOURS))
    adjustments = {
        "latest": errors.lag(surprise) * decay,
        "same_time": errors.read(errors.to_table(surprise)) * DAILY_PERSISTENCE,
        "surprise": errors.mean(surprise, 3) * np.sqrt(decay),
        "trend:24h": errors.mean(surprise, 24) * DAILY_PERSISTENCE,
        "trend:72h": errors.mean(surprise, 72) * DAILY_PERSISTENCE,
    }
    return {name: expected + np.nan_to_num(adjustment) for name, adjustment in adjustments.items()}


TEMPERATURE = FeatureSet(
    build_features,
    uncertainty_columns=("temperature:night_swing", "temperature:above_mean"),
    follows_people=False,
    required_weather=("temperature",),
    corrected_quantity="temperature",
)
