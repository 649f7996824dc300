"""The forecast that needs no fitted model: the recent daily profile, with the spread around it."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, fill_forward, first_known, trailing_mean
from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.features.encoder import feature_set_of
from energy_pipeline.forecasting.features.past import PastReadings
from energy_pipeline.forecasting.features.temperature import USUAL_DAYS

SPREAD_DAYS = 28
EXTRAPOLATED_HOURS, SHAPE_DAYS = 12, 7
SHRINKAGE_DAYS = 3  # with this many days of errors at a time of day, half their mean is applied
MIN_SPREAD = 1.0  # degC; a few readings may agree with the weather forecast by chance


def profile_forecast(context: ForecastContext, past: PastReadings, levels: Floats) -> tuple[Floats, Floats]:
    """The mean by row, and the quantiles by row and level. NaN where nothing has been measured yet.

    For a sensor, this is the weather forecast plus the daily profile of that forecast's error.
    """
    feature_set = feature_set_of(context.history)
    mean, spread = _profile(past, feature_set.profile_days)
    if feature_set.corrected_quantity:
        corrected, its_spread = _corrected(context, past, feature_set.corrected_quantity)
        mean, spread = first_known(corrected, mean), np.where(np.isnan(corrected), spread, its_spread)
    return mean, mean[:, None] + spread[:, None] * [NormalDist().inv_cdf(level) for level in levels]


def _corrected(context: ForecastContext, past: PastReadings, quantity: str) -> tuple[Floats, Floats]:
    history, timeline = context.history, context.timeline
    intervals = np.arange(len(timeline))
    before = context.weather_forecasts.at(history.place, quantity, intervals, timeline.time(intervals + 1))
    errors = replace(past, values=past.values - before)
    error, spread = _profile(errors, USUAL_DAYS)
    days = first_known(errors.read(np.cumsum(np.isfinite(errors.table), axis=0)), 0)
    error = first_known(error, 0) * days / (days + SHRINKAGE_DAYS)
    ahead = _extrapolated(context, replace(past, values=before), quantity)
    return np.where(past.newest >= 0, ahead + error, np.nan), np.fmax(spread, MIN_SPREAD)


def _extrapolated(context: ForecastContext, weather: PastReadings, quantity: str) -> Floats:
    """The weather forecast, extended past its end by up to 12 hours along its usual daily shape."""
    history, timeline, shape = context.history, context.timeline, weather.profile(SHAPE_DAYS)
    found, moments = np.full(len(weather.target), np.nan), history.known_at[weather.last]
    for back in range(timeline.steps(EXTRAPOLATED_HOURS) + 1):
        earlier = replace(weather, target=np.maximum(weather.target - back, 0))
        value = context.weather_forecasts.at(history.place, quantity, earlier.target, moments)
        found = first_known(found, value + first_known(weather.read(shape) - earlier.read(shape), 0))
        if np.isfinite(found).all():
            break
    return found


def _profile(past: PastReadings, days: int) -> tuple[Floats, Floats]:
    """The daily profile over the last `days` at each row's target, and its error's standard deviation."""
    profile, values = past.profile(days), past.values
    level = past.mean_to_newest(values, 24 * SPREAD_DAYS)
    mean = first_known(past.read(profile), level)

    # A variance from few errors is noisy, so the variance of all readings is mixed in with the weight of two
    # errors.
    variance = np.maximum(past.mean_to_newest(values**2, 24 * SPREAD_DAYS) - level**2, 0)
    errors = past.to_table((values - past.previous_day(profile)) ** 2)
    own = first_known(past.read(fill_forward(trailing_mean(errors, SPREAD_DAYS))), variance)
    count = np.minimum(first_known(past.read(np.cumsum(np.isfinite(errors), axis=0)), 0), SPREAD_DAYS)
    return mean, np.sqrt((count * own + 2 * variance) / (count + 2))


def is_night(context: ForecastContext, past: PastReadings) -> Flags:
    """The rows at which it is night for a solar plant; all False for other kinds.

    If the site has no coordinates, night is the times of day with no output in the last 14 days.
    """
    if context.history.kind != "solar":
        return np.zeros(len(past.target), bool)
    if sun := past.timeline.sun:
        return sun.night[past.target]
    return past.read(fill_forward(trailing_mean(np.maximum(past.table, 0), 14))) <= 1e-9
