"""Features for a turbine or a wind farm."""

import numpy as np

from energy_pipeline.forecasting.data.arrays import expit, first_known, known_mean
from energy_pipeline.forecasting.features.feature_set import (
    Columns,
    Features,
    FeatureSet,
    FeatureSources,
    decaying,
    other_places,
    remaining_weather,
    time_of_day,
)
from energy_pipeline.forecasting.features.physics import generic_power_curve
from energy_pipeline.forecasting.features.series_weather import SeriesWeather

WIND_COMPONENTS = ("wind_east", "wind_north")
KNOTS = (3, 5, 7, 9, 12)  # m/s: centres of the sigmoids from which a linear model builds a power curve


def build_features(sources: FeatureSources) -> Features:
    """The target is power, or its deviation from the prior, as a share of the series' usual size."""
    past, weather, size = sources.past, sources.weather, sources.size
    latest = past.lag(past.values) / size
    anchor, scale = first_known(sources.prior, 0) + np.zeros(len(latest)), np.full(len(latest), size)
    readings = {
        "latest": latest - anchor / size,
        "same_time": (past.same_time() - anchor) / size,
        **{f"lags:{hours}h": past.mean(past.values, hours) / size for hours in (3, 24)},
    }
    weather_columns: Columns = {}
    expected = past.mean(past.values, 24 * 28) / size
    if speed := weather.places.highest("wind_speed"):
        weather_columns = _speeds(weather, speed) | _directions(weather, speed)
        surprise, expected = (
            past.values / size - generic_power_curve(weather.historical(speed)),
            generic_power_curve(weather_columns[speed]),
        )
        readings |= {f"surprise:{hours}h": past.mean(surprise, hours) for hours in (2, 24)}
    readings |= decaying(past, "latest", latest - expected)
    return Features(
        anchor,
        scale,
        readings,
        weather_columns | remaining_weather(weather, weather_columns, excluded=WIND_COMPONENTS),
        time_of_day(past) | ({"level": anchor / size} if np.ndim(sources.prior) else {}),
    )


def _directions(weather: SeriesWeather, speed: str) -> Columns:
    sides = {side: speed.replace("speed", side) for side in ("east", "north")}
    if not all(part in weather.places.local for part in sides.values()):
        return {}
    columns, now = {}, weather.at(speed)
    for side, part in sides.items():
        columns[f"{speed}:{side}"] = weather.at(part)
        columns[f"{speed}:from_{side}"] = weather.over(part, range(-2, 3)) * generic_power_curve(now)
        columns[f"{speed}:turn_{side}"] = weather.at(part, 2) - weather.at(part, -2)
        columns |= other_places(weather, part)
    # The wind along four axes: a tree splits on one column at a time, and a ridge or wake may lie at any
    # angle.
    east, north = (columns[f"{speed}:{side}"] * weather.over(speed, range(-1, 2)) for side in sides)
    return columns | {
        f"{speed}:axis_{i}": axis for i, axis in enumerate((east, north, east + north, east - north))
    }


def _speeds(weather: SeriesWeather, speed: str) -> Columns:
    """Wind speeds around the target, since a weather model is often off by a few hours or a grid cell."""
    now = weather.at(speed)
    near = {hours: first_known(weather.at(speed, hours), now) for hours in range(-4, 5)}
    close, wide = np.mean([near[-1], now, near[1]], axis=0), np.mean(list(near.values()), axis=0)
    columns = {
        speed: now,
        **{f"{speed}:{hours:+}h": near[hours] for hours in (-3, -2, -1, 1, 2, 3)},
        f"{speed}:close": close,
        f"{speed}:wide": wide,
        f"{speed}:day": weather.over(speed, range(-12, 13, 3)),
        f"{speed}:before": weather.over(speed, range(-8, -3, 2)),
        f"{speed}:after": weather.over(speed, range(4, 9, 2)),
        f"{speed}:rise": near[1] + near[2] - near[-1] - near[-2],
        **{f"{speed}:above_{knot}": expit(close - knot) for knot in KNOTS},
        f"{speed}:wide_curve": generic_power_curve(wide),
        "gustiness": np.std(list(near.values()), axis=0),
    }
    for lower in weather.places.local:
        if lower.startswith("wind_speed") and lower != speed:
            columns[f"{speed}:shear_{lower}"] = weather.at(lower) / (now + 1)
            columns[f"{speed}:lower_{lower}"] = weather.over(lower, range(-2, 3))
    around = other_places(weather, speed, range(-1, 2))
    columns |= {name: generic_power_curve(close + more) for name, more in around.items()}
    if around:
        columns[f"{speed}_around:mean"] = close + np.mean(list(around.values()), axis=0)
        for hours in (-3, 3):
            area = [weather.at(speed, hours, place) for place in weather.places.around[speed]]
            columns[f"{speed}_around:{hours:+}h"] = known_mean(area)
    return columns


WIND = FeatureSet(
    build_features,
    uncertainty_columns=(
        "gustiness",
        *(f"wind_speed*:{detail}" for detail in ("close", "east", "north", "mean")),
    ),
    follows_people=False,
    required_weather=("wind_speed",),
    seasonal=True,
    profile_days=28,
)
