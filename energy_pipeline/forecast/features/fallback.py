"""The forecast that needs no fitted model: the recent daily profile, with the spread around it."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from energy_pipeline.forecast.data.arrays import Flags, Floats, fill_forward, first_known, trailing_mean
from energy_pipeline.forecast.data.examples import ForecastContext
from energy_pipeline.forecast.features.encoder import feature_set_of
from energy_pipeline.forecast.features.past import PastReadings
from energy_pipeline.forecast.features.temperature import USUAL_DAYS

PROFILE = "profile"
SPREAD_DAYS = 28
CARRIED_HOURS, SHAPE_DAYS = 12, 7
DOUBT_DAYS = 3  # of errors at one time of day, after which their mean counts half
LEAST_ERROR = 1.0  # degC: a few readings that happen to agree with a weather forecast do not make it exact


def profile_forecast(context: ForecastContext, past: PastReadings, levels: Floats) -> tuple[Floats, Floats]:
    """The mean and quantiles of each row; NaN where nothing has been measured yet.

    A sensor's is the profile of the weather forecast's error, on top of that forecast.
    """
    feature_set = feature_set_of(context.history)
    mean, spread = _profile(past, feature_set.profile_days)
    if feature_set.corrects:
        corrected, its_spread = _corrected(context, past, feature_set.corrects)
        mean, spread = first_known(corrected, mean), np.where(np.isnan(corrected), spread, its_spread)
    return mean, mean[:, None] + spread[:, None] * ndtri(levels)


def _corrected(context: ForecastContext, past: PastReadings, quantity: str) -> tuple[Floats, Floats]:
    history, timeline = context.history, context.timeline
    intervals = np.arange(len(timeline))
    before = context.weather_forecasts.at(history.place, quantity, intervals, timeline.time(intervals + 1))
    errors = replace(past, values=past.values - before)
    error, spread = _profile(errors, USUAL_DAYS)
    days = first_known(errors.read(np.cumsum(np.isfinite(errors.table), axis=0)), 0)
    error = first_known(error, 0) * days / (days + DOUBT_DAYS)
    ahead = _carried_on(context, replace(past, values=before), quantity)
    return np.where(past.newest >= 0, ahead + error, np.nan), np.fmax(spread, LEAST_ERROR)


def _carried_on(context: ForecastContext, weather: PastReadings, quantity: str) -> Floats:
    """The weather forecast. Where it stops short, its last value goes on along its usual daily shape."""
    history, timeline, shape = context.history, context.timeline, weather.profile(SHAPE_DAYS)
    found, moments = np.full(len(weather.target), np.nan), history.known_at[weather.last]
    for back in range(timeline.steps(CARRIED_HOURS) + 1):
        earlier = replace(weather, target=np.maximum(weather.target - back, 0))
        value = context.weather_forecasts.at(history.place, quantity, earlier.target, moments)
        found = first_known(found, value + first_known(weather.read(shape) - earlier.read(shape), 0))
        if np.isfinite(found).all():
            break
    return found


def _profile(past: PastReadings, days: int) -> tuple[Floats, Floats]:
    """The mean and the standard deviation."""
    profile, values = past.profile(days), past.values
    level = past.lasting_mean(values, 24 * SPREAD_DAYS)
    mean = first_known(past.read(profile), level)

    # Few errors at one time of day say little, so the spread of all readings counts as two more.
    variance = np.maximum(past.lasting_mean(values**2, 24 * SPREAD_DAYS) - level**2, 0)
    errors = past.tabled((values - past.the_day_before(profile)) ** 2)
    own = first_known(past.read(fill_forward(trailing_mean(errors, SPREAD_DAYS))), variance)
    count = np.minimum(first_known(past.read(np.cumsum(np.isfinite(errors), axis=0)), 0), SPREAD_DAYS)
    return mean, np.sqrt((count * own + 2 * variance) / (count + 2))


def dark(context: ForecastContext, past: PastReadings) -> Flags:
    """The rows at which a solar plant gives nothing: by the sun or, with no position, by the last weeks."""
    if context.history.kind != "solar":
        return np.zeros(len(past.target), bool)
    if sun := past.timeline.sun:
        return sun.night[past.target]
    return past.read(fill_forward(trailing_mean(np.maximum(past.table, 0), 14))) <= 1e-9
