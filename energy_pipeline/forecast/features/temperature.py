"""Inputs for a temperature sensor (Nespoli et al. 2019, section 1.4.2)."""

import numpy as np

from energy_pipeline.forecast.data.arrays import Floats, first_known, known_mean
from energy_pipeline.forecast.features.feature_set import (
    Columns,
    Features,
    FeatureSet,
    FeatureSources,
    other_places,
    remaining_weather,
    sun_position,
    time_of_day,
)
from energy_pipeline.forecast.features.past import PastReadings
from energy_pipeline.forecast.features.series_weather import SeriesWeather

USUAL_DAYS = 45
FADING_HOURS = 4.0  # in which an error of the weather forecast loses two thirds of its meaning
LASTING = 0.15  # about the share of one day's surprise that returns the next
AROUND = range(-12, 13, 3)  # hours


def inputs(given: FeatureSources) -> Features:
    """Deviations, in degrees, from the weather forecast or, without one, from the last week's profile."""
    past, sky = given.past, given.sky
    setting = time_of_day(past) | sun_position(past)
    week = past.profile(7)
    anchor = first_known(past.read(week), past.lasting_mean(past.values, 24))
    error = past.values - past.the_day_before(week)
    if quantity := sky.places.highest("temperature"):
        anchor, error = first_known(sky.at(quantity), anchor), past.values - sky.hindsight(quantity)
        setting |= _course_of_the_day(sky, quantity, setting)
    weather = remaining_weather(sky, {quantity or "": anchor})

    errors = PastReadings(past.timeline, past.clock, error, past.last, past.target)
    usual = errors.profile(USUAL_DAYS)
    setting["usual_error"] = first_known(errors.read(usual), errors.lasting_mean(error, 24), 0)
    readings = _recent_errors(errors, usual, setting["usual_error"])
    return Features(anchor, np.ones(len(anchor)), readings, weather, setting)


def _course_of_the_day(sky: SeriesWeather, quantity: str, setting: Columns) -> Columns:
    """A place departs most from the forecast on clear, calm days, which a wide daily swing gives away.

    The swing and the day's mean are not offered on their own: they have one value a day, from which
    a young network would learn chance.
    """
    around = {hours: sky.at(quantity, hours) for hours in AROUND}
    now, values, middle = around[0], list(around.values()), AROUND.index(0)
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
    if places := other_places(sky, quantity):
        columns["temperature:around"] = known_mean(list(places.values()))
    return columns


def _recent_errors(errors: PastReadings, usual: Floats, expected: Floats) -> Columns:
    """Guesses at the error: the `expected` one, moved by the last surprises. A silent sensor has none."""
    surprise = errors.values - errors.the_day_before(usual)
    fading = np.exp(-(errors.target - errors.last) / errors.timeline.steps(FADING_HOURS))
    moves = {
        "latest": errors.lag(surprise) * fading,
        "same_time": errors.read(errors.tabled(surprise)) * LASTING,
        "surprise": errors.mean(surprise, 3) * np.sqrt(fading),
        "trend:24h": errors.mean(surprise, 24) * LASTING,
        "trend:72h": errors.mean(surprise, 72) * LASTING,
    }
    return {name: expected + np.nan_to_num(move) for name, move in moves.items()}


TEMPERATURE = FeatureSet(
    inputs,
    risks=("temperature:night_swing", "temperature:above_mean"),
    follows_people=False,
    needs=("temperature",),
    corrects="temperature",
)
