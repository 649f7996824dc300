"""Inputs for demand, and for anything else that follows people's routines."""

import numpy as np

from energy_pipeline.forecast.data.arrays import (
    Floats,
    first_known,
    known_mean,
    latest_known,
    take,
    trailing_mean,
)
from energy_pipeline.forecast.features.feature_set import (
    Columns,
    Features,
    FeatureSet,
    FeatureSources,
    fading,
    other_places,
    remaining_weather,
    sun_position,
    time_of_day,
)
from energy_pipeline.forecast.features.past import PastReadings

WEEK_HOURS = 168
FELT = ("temperature", "local_temperature", "irradiance", "solar_forecast", "wind_speed")
HEATING_BELOW, COOLING_ABOVE = 14.0, 20.0  # degC


def inputs(given: FeatureSources) -> Features:
    """Deviations from the last week's daily profile, over the last week's level."""
    past = given.past
    week = past.profile(7)
    anchor = first_known(past.read(week), past.lasting_mean(past.values, WEEK_HOURS))
    scale = 0.8 * past.lasting_mean(np.abs(past.values), WEEK_HOURS) + 0.2 * given.size
    surprise = past.values - past.the_day_before(week)
    if given.nowcast:
        # The next hour is mostly what is running now, and an appliance draws the same in any week.
        anchor = first_known(0.3 * anchor + 0.7 * past.lag(past.values), anchor)
        scale = np.full(len(anchor), given.size)

    levels = _levels(given, week)
    changes = _changes(given, surprise)
    readings: Columns = {name: (level - anchor) / scale for name, level in levels.items()}
    readings |= {name: change / scale for name, change in changes.items()}
    setting: Columns = {
        "level": anchor / scale,
        "spread": np.sqrt(past.read_around(trailing_mean(past.tabled(surprise**2), 28), 0.5)) / scale,
        "volatility": past.mean(np.abs(surprise), 24) / scale,
        "volatility:now": past.mean(np.abs(np.diff(past.values, prepend=np.nan)), 2) / scale,
    }
    if given.nowcast:
        setting |= _appliances(past, given.size)
    return Features(anchor, scale, readings, _weather(given), setting | time_of_day(past) | _calendar(past))


def _levels(given: FeatureSources, week: Floats) -> Columns:
    """Other guesses at the target's value."""
    past, month = given.past, given.past.profile(28)
    days = np.sort([past.read(past.table, past.day - back) for back in range(7)], axis=0)
    return {
        "latest": past.lag(past.values),
        **{f"lags:{back}": past.lag(past.values, back) for back in (1, 2, 3)},
        "same_time": past.same_time(),
        "same_time:around": past.read_around(past.table, 1),
        "last_days": past.read(past.profile(3)),
        "last_days:median": np.take_along_axis(days, np.isfinite(days).sum(axis=0)[None] // 2, axis=0)[0],
        "last_week": past.same_weekday(past.table, 1)[0],
        "profile:week": past.read_around(week, 1),
        "profile:fortnight": past.read(past.profile(14)),
        "profile:month": past.read(month),
        "profile:smooth": past.read_around(month, 0.5),
        "profile:quarter": past.read(past.profile(91)),
        "cluster_lags": past.within(given.cluster_of_day, past.table, 1),
        "cluster_profile": past.within(given.cluster_of_day, past.table, 10),
    }


def _changes(given: FeatureSources, surprise: Floats) -> Columns:
    """How readings have lately differed from the profile."""
    past = given.past
    table = past.tabled(surprise)
    # What this weekday usually adds, so that a Sunday's dip is not taken for a trend.
    weekly = _weekly(table)
    unusual = surprise - first_known(
        take(past.the_day_before(weekly), np.arange(len(surprise)) - 6 * table.shape[1]), 0
    )
    return {
        "surprise": past.lag(surprise),
        **fading(past, "surprise", past.lag(surprise)),
        **{f"surprise:{hours}h": past.mean(surprise, hours) for hours in (3, 6, 24)},
        **{f"trend:{hours}h": past.mean(unusual, hours) for hours in (1, 4, 12, 24, 72)},
        "trend:same_time": past.read(past.tabled(unusual)),
        "weekday_habit": past.same_weekday(weekly, 1)[0],
        "weekday_habit:lately": known_mean(past.same_weekday(table, 3)),
        "cluster_profile:habit": past.within(given.cluster_of_day, table, 30),
    }


def _appliances(past: PastReadings, size: float) -> Columns:
    """The last readings and switchings, by which trees can tell what is running and for how long it has."""
    values = past.values / size
    steps = np.diff(values, prepend=np.nan)
    switched = latest_known(np.where(np.abs(steps) > 0.3, steps, np.nan))
    return {
        "in_use": past.lag(values),
        **{f"in_use:step_{back}": past.lag(steps, back) for back in (1, 2)},
        **{f"in_use:since_{back}": past.lag(values) - past.lag(values, back) for back in range(1, 9)},
        "in_use:steady": np.minimum(past.last - switched[past.last], 32),
        "in_use:switched": take(steps, switched[past.last]),
        "in_use:floor": np.fmin.reduce([past.lag(values, back) for back in range(8)]),
    }


def _weekly(table: Floats) -> Floats:
    """For each day, the mean over that day and the same weekday of the eleven weeks before."""
    means = np.empty_like(table)
    for weekday in range(7):
        means[weekday::7] = trailing_mean(table[weekday::7], 12)
    return means


def _calendar(past: PastReadings) -> Columns:
    timeline, target = past.timeline, past.target
    weekday, holiday = timeline.weekday[target], timeline.holiday.astype(float)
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


def _weather(given: FeatureSources) -> Columns:
    past, sky = given.past, given.sky
    columns = sun_position(past)
    if past.timeline.sun:
        dusk = np.clip(past.timeline.sun.elevation, -9, 6)
        columns["sun_position:change"] = dusk[past.target] - past.read(trailing_mean(past.tabled(dusk), 7))
    for quantity in filter(None, map(sky.places.highest, FELT)):
        now, before = sky.at(quantity), sky.hindsight(quantity)
        columns |= {quantity: now} | _against_last_week(past, quantity, now, before)
        columns |= other_places(sky, quantity)
        # Buildings answer to the weather of the last hours.
        for name, hours in {"hours": range(-3, 1), "day": range(-24, 1, 3)}.items():
            slow = trailing_mean(before, past.timeline.steps(1 - hours.start))
            columns[f"{quantity}:{name}"] = sky.over(quantity, hours) - _usual(past, slow)
        where, is_temperature, _ = quantity.partition("temperature")
        if is_temperature:
            cold = [np.maximum(HEATING_BELOW - degrees, 0) for degrees in (now, before)]
            heat = [np.maximum(degrees - COOLING_ABOVE, 0) for degrees in (now, before)]
            columns |= _against_last_week(past, f"{where}heating", *cold)
            columns |= _against_last_week(past, f"{where}cooling", *heat)
    # As the difference from the raw forecast. A near copy of that would be selected for easing the penalty.
    for name in columns:
        if (raw := name.removeprefix("local_")) != name and raw in columns:
            columns[name] = columns[name] - columns[raw]
    return columns | remaining_weather(sky, columns)


def _against_last_week(past: PastReadings, name: str, now: Floats, before: Floats) -> Columns:
    """The weather in the same terms as the readings, so that a model can tell what it explains of them."""
    table = past.tabled(before)
    week = trailing_mean(table, 7)
    surprise, usual = before - past.the_day_before(week), past.read(week)
    return {
        f"{name}:change": now - usual,
        f"{name}:same_time": past.read(table) - usual,
        f"{name}:month": past.read(trailing_mean(table, 28)) - usual,
        f"{name}:latest": past.mean(surprise, 2),
        f"{name}:last_day": past.mean(surprise, 24),
    }


def _usual(past: PastReadings, values: Floats) -> Floats:
    return past.read(trailing_mean(past.tabled(values), 7))


DEMAND = FeatureSet(
    inputs,
    risks=("level", "spread", "volatility", "volatility:now", "latest"),
    follows_people=True,
    seasonal=True,
)
