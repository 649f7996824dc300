"""Inputs for a turbine or a wind farm."""

import numpy as np
from scipy.special import expit

from energy_pipeline.forecast.data.arrays import Floats, first_known, known_mean
from energy_pipeline.forecast.features.feature_set import (
    Columns,
    Features,
    FeatureSet,
    FeatureSources,
    fading,
    other_places,
    remaining_weather,
    time_of_day,
)
from energy_pipeline.forecast.features.series_weather import SeriesWeather

WINDS = ("wind_east", "wind_north")
KNEES = (3, 5, 7, 9, 12)  # m/s: steps from which a linear model can build any power curve


def inputs(given: FeatureSources) -> Features:
    past, sky, size = given.past, given.sky, given.size
    latest = past.lag(past.values) / size
    readings = {
        "latest": latest,
        "same_time": past.same_time() / size,
        **{f"lags:{hours}h": past.mean(past.values, hours) / size for hours in (3, 24)},
    }
    weather: Columns = {}
    expected = past.mean(past.values, 24 * 28) / size
    if speed := sky.places.highest("wind_speed"):
        weather = _speeds(sky, speed) | _directions(sky, speed)
        surprise, expected = (
            past.values / size - _rough_curve(sky.hindsight(speed)),
            _rough_curve(weather[speed]),
        )
        readings |= {f"surprise:{hours}h": past.mean(surprise, hours) for hours in (2, 24)}
    readings |= fading(past, "latest", latest - expected)
    anchor, scale = np.zeros(len(latest)), np.full(len(latest), size)
    return Features(
        anchor, scale, readings, weather | remaining_weather(sky, weather, but=WINDS), time_of_day(past)
    )


def _directions(sky: SeriesWeather, speed: str) -> Columns:
    sides = {side: speed.replace("speed", side) for side in ("east", "north")}
    if not all(part in sky.places.local for part in sides.values()):
        return {}
    columns, now = {}, sky.at(speed)
    for side, part in sides.items():
        columns[f"{speed}:{side}"] = sky.at(part)
        columns[f"{speed}:from_{side}"] = sky.over(part, range(-2, 3)) * _rough_curve(now)
        columns[f"{speed}:turn_{side}"] = sky.at(part, 2) - sky.at(part, -2)
        columns |= other_places(sky, part)
    # The wind along four axes: a tree cuts one column at a time, and a ridge or a wake lies at any angle.
    east, north = (columns[f"{speed}:{side}"] * sky.over(speed, range(-1, 2)) for side in sides)
    return columns | {
        f"{speed}:axis_{i}": axis for i, axis in enumerate((east, north, east + north, east - north))
    }


def _speeds(sky: SeriesWeather, speed: str) -> Columns:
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
        f"{speed}:before": sky.over(speed, range(-8, -3, 2)),
        f"{speed}:after": sky.over(speed, range(4, 9, 2)),
        f"{speed}:rise": near[1] + near[2] - near[-1] - near[-2],
        **{f"{speed}:above_{knee}": expit(close - knee) for knee in KNEES},
        f"{speed}:wide_curve": _rough_curve(wide),
        "gustiness": np.std(list(near.values()), axis=0),
    }
    for lower in sky.places.local:
        if lower.startswith("wind_speed") and lower != speed:
            columns[f"{speed}:shear_{lower}"] = sky.at(lower) / (now + 1)
            columns[f"{speed}:lower_{lower}"] = sky.over(lower, range(-2, 3))
    around = other_places(sky, speed, range(-1, 2))
    columns |= {name: _rough_curve(close + more) for name, more in around.items()}
    if around:
        columns[f"{speed}_around:mean"] = close + np.mean(list(around.values()), axis=0)
        for hours in (-3, 3):
            area = [sky.at(speed, hours, place) for place in sky.places.around[speed]]
            columns[f"{speed}_around:{hours:+}h"] = known_mean(area)
    return columns


def _rough_curve(speed: Floats) -> Floats:
    return expit((speed - 7.5) / 1.8)


WIND = FeatureSet(
    inputs,
    risks=("gustiness", *(f"wind_speed*:{detail}" for detail in ("close", "east", "north", "mean"))),
    follows_people=False,
    needs=("wind_speed",),
    seasonal=True,
    profile_days=28,
)
