"""Features for a solar plant."""

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, fill_forward, first_known, known_mean, ratio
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
from energy_pipeline.forecasting.features.physics import SOLAR_CONSTANT, Sunlight, clear_sky
from energy_pipeline.forecasting.features.series_weather import SeriesWeather

CLEAR_DAYS = 21  # long enough to hold a clear day, short enough to follow the season


def build_features(sources: FeatureSources) -> Features:
    """Features are shares of the plant's recent clear-sky output, so no tilt or shading need be known."""
    past, size = sources.past, sources.size
    # Past days are divided by the sun's height, which corrects for the change of season since then.
    height = _sun_height(past)
    relative, now = past.to_table(past.values / height), height[past.target]

    clear_table = _recent_maximum(relative)
    clear = first_known(past.read(clear_table), 0) * now
    expected = np.where(np.isnan(past.values), np.nan, past.previous_day(clear_table) * height)
    usual = first_known(past.read_filled(relative, 28), 0) * now
    anchor, scale = first_known(sources.prior, usual), np.maximum(clear, 0) + 0.03 * size
    usual_clearness = ratio(past.mean(past.values, 24 * 28), past.mean(expected, 24 * 28))

    def clearness(hours: float) -> Floats:
        # Relative to the last 28 days' clearness. The prior pulls it to 0 at night, when there is no data.
        prior_weight = 0.02 * size
        return (past.mean(past.values, hours) + prior_weight * usual_clearness) / (
            past.mean(expected, hours) + prior_weight
        ) - usual_clearness

    levels = {
        "latest": past.lag(past.values),
        "same_time": past.same_time(),
        "profile:usual": usual,
        "profile:week": past.read_filled(relative, 7) * now,
        "profile:smooth": past.read_around(fill_forward(past.sums_of(relative).means(14)), 1) * now,
        "profile:clear": clear * usual_clearness,
        "profile:fortnight": past.read_filled(past.table, 14),
    }
    readings: Columns = {name: (level - anchor) / scale for name, level in levels.items()}
    readings |= {f"clearness:{hours}h": clearness(hours) * clear / scale for hours in (0, 3, 12, 24, 72)}
    readings |= decaying(past, "clearness", readings["clearness:0h"])
    setting = {"level": anchor / scale, "level:clear": clear / size, "volatility": clearness(3)}
    setting |= time_of_day(past) | sun_position(past)
    return Features(anchor, scale, readings, _weather(sources, anchor, scale), setting)


def _sun_height(past: PastReadings) -> Floats:
    """On the timeline: the sine of the elevation, plus a little for dusk. With no position, 1."""
    sun = past.timeline.sun
    return np.sin(np.radians(np.maximum(sun.elevation, 0))) + 0.05 if sun else np.ones(len(past.values))


def _recent_maximum(table: Floats) -> Floats:
    """A table of the maximum over the last CLEAR_DAYS at each time of day."""
    most, days = table.copy(), 1
    while days < CLEAR_DAYS:
        more = min(days, CLEAR_DAYS - days)
        most[more:] = np.fmax(most[more:], most[:-more])
        days += more
    return fill_forward(most)


def _weather(sources: FeatureSources, anchor: Floats, scale: Floats) -> Columns:
    past, weather = sources.past, sources.weather
    columns: Columns = {}
    if irradiance := weather.places.highest("irradiance"):
        now, before = weather.at(irradiance), weather.historical(irradiance)
        both = np.isfinite(before + past.values)
        power, irradiances = (
            past.to_table(np.where(both, values, np.nan)) for values in (past.values, before)
        )
        for days in (10, 40):
            gain = past.read_mean(power, days) / (past.read_mean(irradiances, days) + 5)
            columns[f"{irradiance}:yield_{days}d"] = (now * gain - anchor) / scale
        extraterrestrial = SOLAR_CONSTANT * _sun_height(past)
        per_watt = sources.size / scale / SOLAR_CONSTANT
        columns[irradiance] = now * per_watt
        columns |= {
            f"{irradiance}:{hours:+}h": (weather.at(irradiance, hours) - now) * per_watt
            for hours in (-2, -1, 1, 2)
        }
        columns |= {
            name: more / extraterrestrial[past.target]
            for name, more in other_places(weather, irradiance).items()
        }
        for name, hours in {"now": range(1), "hours": range(-2, 3), "day": range(-6, 7, 2)}.items():
            reach = [
                np.clip(past.target + past.timeline.steps(h), 0, len(extraterrestrial) - 1) for h in hours
            ]
            index = weather.over(irradiance, hours) / extraterrestrial[reach].mean(axis=0)
            columns |= {f"{irradiance}:index_{name}": index, f"{irradiance}:direct_{name}": index**3}
        columns |= _on_panels(sources, irradiance, anchor, scale) | _cloudiness(weather, irradiance)
    if temperature := weather.places.highest("temperature"):
        now = weather.at(temperature)
        columns |= {
            temperature: now,
            f"{temperature}:swing": now - weather.over(temperature, range(-12, 13, 4)),
            f"{temperature}:above_week": now - weather.over(temperature, range(-144, 0, 24)),
            # A clear day is warmer than its neighbours, and a clear night colder.
            **{f"{temperature}:above_{h:+}h": now - weather.at(temperature, h) for h in (-24, -6, 24)},
        }
        columns |= {
            f"{temperature}:rise": weather.at(temperature, 2) - weather.at(temperature, -2)
        } | other_places(weather, temperature)
    return columns | remaining_weather(weather, columns)


def _on_panels(sources: FeatureSources, irradiance: str, anchor: Floats, scale: Floats) -> Columns:
    weather, per_kilowatt = sources.weather, sources.size / scale
    light = Sunlight.of(weather.at(irradiance), weather.timeline, weather.index.target)
    parts = {"diffuse": light.diffuse, "eastward": light.eastward, "equatorward": light.equatorward}
    columns = {f"{irradiance}:{name}": part * per_kilowatt for name, part in parts.items()}
    return columns | {f"{irradiance}:panel": light.on_typical_panel * per_kilowatt - anchor / scale}


def _cloudiness(weather: SeriesWeather, irradiance: str) -> Columns:
    """The share of a clear sky's light nearby and in the hours around, since clouds are often misplaced."""
    timeline, target = weather.timeline, weather.index.target
    if timeline.sun is None:
        return {}
    clear = {h: clear_sky(timeline, target + timeline.steps(h)) + 20 for h in (-3, -1.5, -1, 0, 1, 1.5, 3)}
    places = weather.places.around.get(irradiance) or weather.places.local[irradiance]
    near = np.array([weather.at(irradiance, h, place) / clear[h] for place in places for h in (-1, 0, 1)])
    mean = known_mean(near)
    columns = {
        "share": mean,
        "least_share": np.fmin.reduce(near),
        "most_share": np.fmax.reduce(near),
        "share_spread": np.sqrt(known_mean((near - mean) ** 2)),
        **{f"share_{h:+}h": (weather.at(irradiance, h) + 10) / clear[h] - mean for h in (-3, -1.5, 1.5, 3)},
    }
    return {f"{irradiance}:{name}": column for name, column in columns.items()}


SOLAR = FeatureSet(
    build_features,
    uncertainty_columns=("level", "level:clear", "volatility", "irradiance:index_hours"),
    follows_people=False,
    required_weather=("irradiance", "cloud_cover"),
    profile_days=14,
)
