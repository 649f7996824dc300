"""Features for demand, and for any other series that follows people's routines."""

from dataclasses import replace

import numpy as np

from energy_pipeline.forecasting.data.arrays import (
    Floats,
    first_known,
    known_mean,
    latest_known,
    take,
    trailing_mean,
)
from energy_pipeline.forecasting.data.examples import NAIVE_COLUMNS
from energy_pipeline.forecasting.features.feature_set import (
    Columns,
    Features,
    FeatureSet,
    FeatureSources,
    decaying,
    other_places,
    remaining_weather,
    sun_position,
    time_of_day,
)
from energy_pipeline.forecasting.features.past import PastReadings

WEEK_HOURS = 168
RESPONSE = "response"  # the column of what the weather adds, compared with last week
DEMAND_WEATHER = ("temperature", "local_temperature", "irradiance", "solar_forecast", "wind_speed")
HEATING_BELOW, COOLING_ABOVE = 14.0, 20.0  # degC


def build_features(sources: FeatureSources) -> Features:
    """The target is the deviation from the prior, or from last week's profile, divided by that week's level.

    A "surprise" is a reading minus that profile as it stood a day earlier. Where the load answers the
    weather, lags and profiles are of the readings without that response, and then get the target's own.
    """
    measured = sources.past
    scale = 0.8 * measured.mean_to_newest(np.abs(measured.values), WEEK_HOURS) + 0.2 * sources.size
    effect = sources.weather_effect
    past = replace(measured, values=measured.values - effect.before) if effect else measured
    response = effect.ahead if effect else 0.0
    sources, week = replace(sources, past=past), past.profile(7)
    usual = first_known(past.read(week), past.mean_to_newest(past.values, WEEK_HOURS)) + response
    anchor, surprise = usual, past.values - past.previous_day(week)
    if sources.nowcast:
        # Within an hour, demand is mostly the appliances that are on now. Their power does not depend on the
        # week's level, so the scale is fixed.
        anchor = first_known(0.3 * usual + 0.7 * (past.lag(past.values) + response), usual)
        scale = np.full(len(anchor), sources.size)
    anchor = first_known(sources.prior, anchor)

    levels = {name: level + response for name, level in _levels(sources, week).items()}
    levels["profile:usual"], weather = usual, _weather(sources)
    if effect:
        # The naive model repeats what was measured.
        levels |= {f"profile:{name}": levels[name] for name in NAIVE_COLUMNS}
        levels |= {"latest": measured.lag(measured.values), "same_time": measured.same_time()}
        weather[RESPONSE] = (usual - measured.read_filled(measured.table, 7)) / scale
    readings: Columns = {name: (level - anchor) / scale for name, level in levels.items()}
    readings |= {name: change / scale for name, change in _changes(sources, surprise).items()}
    setting: Columns = {
        "level": anchor / scale,
        "spread": np.sqrt(past.read_around(trailing_mean(past.to_table(surprise**2), 28), 0.5)) / scale,
        "volatility": past.mean(np.abs(surprise), 24) / scale,
        "volatility:now": past.mean(np.abs(np.diff(past.values, prepend=np.nan)), 2) / scale,
    }
    if sources.nowcast:
        setting |= _appliances(past, sources.size)
    return Features(anchor, scale, readings, weather, setting | time_of_day(past) | _calendar(past))


def _levels(sources: FeatureSources, week: Floats) -> Columns:
    """Simple forecasts of the target, in the series' own unit: lags and daily profiles."""
    past, month = sources.past, sources.past.profile(28)
    days = np.sort(past.read(past.table, past.day - np.arange(7)[:, None]), axis=0)
    return {
        "latest": past.lag(past.values),
        **{f"lags:{back}": past.lag(past.values, back) for back in (1, 2, 3)},
        "same_time": past.same_time(),
        "same_time:around": past.read_around(past.table, 1),
        "last_days": past.read_filled(past.table, 3),
        "last_days:median": np.take_along_axis(days, np.isfinite(days).sum(axis=0)[None] // 2, axis=0)[0],
        "last_week": first_known(*past.same_weekday(_without_holidays(past, past.table), 2)),
        "profile:week": past.read_around(week, 1),
        "profile:fortnight": past.read_filled(past.table, 14),
        "profile:month": past.read(month),
        "profile:smooth": past.read_around(month, 0.5),
        "profile:quarter": past.read_filled(past.table, 91),
        "cluster_lags": past.cluster_mean(sources.cluster_of_day, past.table, 1),
        "cluster_profile": past.cluster_mean(sources.cluster_of_day, past.table, 10),
    }


def _changes(sources: FeatureSources, surprise: Floats) -> Columns:
    """How readings have lately differed from the profile."""
    past = sources.past
    table = past.to_table(surprise)
    # What this weekday usually adds, so that a Sunday's dip is not taken for a trend.
    ordinary = _without_holidays(past, table)
    weekly, last_such_day = _weekly(ordinary), past.clock.day - 7 + past.days_to_routine[past.clock.day]
    unusual = surprise - first_known(past.on_days(weekly, last_such_day), 0)
    return {
        "surprise": past.lag(surprise),
        **decaying(past, "surprise", past.lag(surprise)),
        **{f"surprise:{hours}h": past.mean(surprise, hours) for hours in (3, 6, 24)},
        **{f"trend:{hours}h": past.mean(unusual, hours) for hours in (1, 4, 12, 24, 72)},
        "trend:same_time": past.read(past.to_table(unusual)),
        "weekday_habit": past.same_weekday(weekly, 1)[0],
        "weekday_habit:lately": known_mean(past.same_weekday(ordinary, 3)),
        "cluster_profile:habit": past.cluster_mean(sources.cluster_of_day, table, 30),
    }


def _without_holidays(past: PastReadings, table: Floats) -> Floats:
    """A holiday says nothing of its weekday."""
    return np.where(past.days_to_routine[:, None] > 0, np.nan, table)


def _appliances(past: PastReadings, size: float) -> Columns:
    """The last readings and jumps, from which trees can tell which appliance is on and since when."""
    values = past.values / size
    steps = np.diff(values, prepend=np.nan)
    lags = take(values, past.last - np.arange(9)[:, None])
    switched = latest_known(np.where(np.abs(steps) > 0.3, steps, np.nan))
    return {
        "in_use": lags[0],
        **{f"in_use:step_{back}": past.lag(steps, back) for back in (1, 2)},
        **{f"in_use:since_{back}": lags[0] - lags[back] for back in range(1, 9)},
        "in_use:steady": np.minimum(past.last - switched[past.last], 32),
        "in_use:switched": take(steps, switched[past.last]),
        "in_use:floor": np.fmin.reduce(lags[:8]),
    }


def _weekly(table: Floats) -> Floats:
    """For each day, the mean over that day and the same weekday of the eleven weeks before."""
    days, slots = table.shape
    weeks = np.concatenate([table, np.full((-days % 7, slots), np.nan)]).reshape(-1, 7 * slots)
    return trailing_mean(weeks, 12).reshape(-1, slots)[:days]


def _calendar(past: PastReadings) -> Columns:
    """A holiday is a Sunday, from which the `holiday` columns let a model depart."""
    timeline, target = past.timeline, past.target
    weekday, holiday = past.routine_of_day[past.clock.day[target]], timeline.holiday.astype(float)
    working_holiday = holiday * (timeline.weekday < 5)
    day = timeline.steps(24)
    return {
        "weekday": weekday.astype(float),
        **{f"weekday:{number}": (weekday == number).astype(float) for number in (0, 4, 5, 6)},
        "holiday": working_holiday[target],
        "holiday:yesterday": take(holiday, target - day),
        "holiday:tomorrow": take(holiday, target + day),
        "holiday:at_issue": past.mean(working_holiday, 24),
        "holiday:last_week": past.mean(working_holiday, WEEK_HOURS),
    }


def _weather(sources: FeatureSources) -> Columns:
    past, weather = sources.past, sources.weather
    columns = sun_position(past)
    if past.timeline.sun:
        dusk = np.clip(past.timeline.sun.elevation, -9, 6)
        columns["sun_position:change"] = dusk[past.target] - past.read_mean(past.to_table(dusk), 7)
    for quantity in filter(None, map(weather.places.highest, DEMAND_WEATHER)):
        now, before = weather.at(quantity), weather.historical(quantity)
        columns |= {quantity: now} | _against_last_week(past, quantity, now, before)
        columns |= other_places(weather, quantity)
        # Buildings have thermal inertia, so the weather of the last hours matters too.
        for name, hours in {"hours": range(-3, 1), "day": range(-24, 1, 3)}.items():
            slow = trailing_mean(before, past.timeline.steps(1 - hours.start))
            columns[f"{quantity}:{name}"] = weather.over(quantity, hours) - _usual(past, slow)
        where, is_temperature, _ = quantity.partition("temperature")
        if is_temperature:
            cold = [np.maximum(HEATING_BELOW - degrees, 0) for degrees in (now, before)]
            heat = [np.maximum(degrees - COOLING_ABOVE, 0) for degrees in (now, before)]
            columns |= _against_last_week(past, f"{where}heating", *cold)
            columns |= _against_last_week(past, f"{where}cooling", *heat)
    # A local quantity is given as its difference from the raw forecast. Otherwise it would be a near copy,
    # which feature selection picks only because two copies halve the ridge penalty.
    for name in columns:
        if (raw := name.removeprefix("local_")) != name and raw in columns:
            columns[name] = columns[name] - columns[raw]
    return columns | remaining_weather(weather, columns)


def _against_last_week(past: PastReadings, name: str, now: Floats, before: Floats) -> Columns:
    """A weather quantity as deviations from its own last week, to match the features of the readings."""
    table = past.to_table(before)
    week = trailing_mean(table, 7)
    surprise, usual = before - past.previous_day(week), past.read(week)
    return {
        f"{name}:change": now - usual,
        f"{name}:same_time": past.read(table) - usual,
        f"{name}:month": past.read_mean(table, 28) - usual,
        f"{name}:latest": past.mean(surprise, 2),
        f"{name}:last_day": past.mean(surprise, 24),
    }


def _usual(past: PastReadings, values: Floats) -> Floats:
    return past.read_mean(past.to_table(values), 7)


DEMAND = FeatureSet(
    build_features,
    uncertainty_columns=("level", "spread", "volatility", "volatility:now", "latest"),
    follows_people=True,
    seasonal=True,
)
