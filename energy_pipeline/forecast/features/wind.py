"""Inputs for a turbine or a wind farm."""

import numpy as np
from scipy.special import expit

from energy_pipeline.forecast.arrays import Floats, first_known
from energy_pipeline.forecast.features.recipe import (
    Columns,
    Ingredients,
    Inputs,
    Recipe,
    other_places,
    remaining_weather,
    time_of_day,
)
from energy_pipeline.forecast.features.sky import Sky

KNEES = (3, 5, 7, 9, 12)  # m/s: steps from which a linear model can build any power curve


def inputs(given: Ingredients) -> Inputs:
    past, size = given.past, given.size
    readings = {
        "latest": past.lag(past.values) / size,
        "same_time": past.same_time() / size,
        **{f"lags:{hours}h": past.mean(past.values, hours) / size for hours in (3, 24)},
    }
    sky = given.sky
    weather, setting = {}, time_of_day(past)
    if speed := sky.places.highest("wind_speed"):
        weather = _speeds(sky, speed)
        expected = _rough_curve(sky.hindsight(speed))
        for hours in (2, 24):
            readings[f"surprise:{hours}h"] = past.mean(past.values / size - expected, hours)
        for side in ("east", "north"):
            if (part := speed.replace("speed", side)) in sky.places.local:
                weather[f"{speed}:{side}"] = sky.at(part)
                weather[f"{speed}:from_{side}"] = sky.over(part, range(-2, 3)) * _rough_curve(weather[speed])
                weather[f"{speed}:turn_{side}"] = sky.at(part, 2) - sky.at(part, -2)
                weather |= other_places(sky, part)
        for lower in sky.places.local:
            if lower.startswith("wind_speed") and lower != speed:
                weather[f"{speed}:shear_{lower}"] = sky.at(lower) / (weather[speed] + 1)
    weather |= remaining_weather(
        sky, weather | {q: q for q in sky.places.local if q.startswith(("wind_east", "wind_north"))}
    )
    return Inputs(np.zeros(len(past.target)), np.full(len(past.target), size), readings, weather, setting)


def _speeds(sky: Sky, speed: str) -> Columns:
    """A weather model often has the right wind at the wrong hour or place, so its neighbours count too."""
    now = sky.at(speed)
    near = {hours: first_known(sky.at(speed, hours), now) for hours in range(-4, 5)}
    close, wide = np.mean([near[-1], now, near[1]], axis=0), np.mean(list(near.values()), axis=0)
    columns = {
        speed: now,
        **{f"{speed}:{hours:+}h": near[hours] for hours in (-3, -2, -1, 1, 2, 3)},
        f"{speed}:close": close,
        f"{speed}:wide": wide,
        f"{speed}:day": sky.over(speed, range(-12, 13, 3)),
        f"{speed}:rise": near[1] + near[2] - near[-1] - near[-2],
        **{f"{speed}:above_{knee}": expit(close - knee) for knee in KNEES},
        f"{speed}:wide_curve": _rough_curve(wide),
        "gustiness": np.std(list(near.values()), axis=0),
    }
    around = other_places(sky, speed, range(-1, 2))
    columns |= {name: _rough_curve(close + more) for name, more in around.items()}
    if around:
        columns[f"{speed}_around:mean"] = close + np.mean(list(around.values()), axis=0)
    return columns


def _rough_curve(speed: Floats) -> Floats:
    return expit((speed - 7.5) / 1.8)


WIND = Recipe(inputs, risks=("gustiness",), follows_people=False, needs=("wind_speed",), profile_days=28)
