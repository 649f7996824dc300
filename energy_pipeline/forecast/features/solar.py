"""Inputs for a solar plant."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from energy_pipeline.forecast.data.arrays import Floats, fill_forward, first_known, ratio, trailing_mean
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

CLEAR_DAYS = 21  # long enough to hold a clear day, short enough to follow the season
OUTSIDE_THE_AIR = 1361  # W/m2


def inputs(given: FeatureSources) -> Features:
    """Shares of what the plant has given under a clear sky, so that no tilt or shade need be known."""
    past, size = given.past, given.size
    # Past days are compared per unit of the sun's height, which carries them into the target's season.
    height = _sun_height(past)
    relative, now = past.tabled(past.values / height), height[past.target]

    def usual(days: int) -> Floats:
        return fill_forward(trailing_mean(relative, days))

    clear_table = _most(relative)
    clear = first_known(past.read(clear_table), 0) * now
    expected = np.where(np.isnan(past.values), np.nan, past.the_day_before(clear_table) * height)
    anchor, scale = first_known(past.read(usual(28)), 0) * now, np.maximum(clear, 0) + 0.03 * size
    lately = ratio(past.mean(past.values, 24 * 28), past.mean(expected, 24 * 28))

    def clearness(hours: float) -> Floats:
        # In the dark this tends to the last weeks', for want of evidence.
        doubt = 0.02 * size
        return (past.mean(past.values, hours) + doubt * lately) / (
            past.mean(expected, hours) + doubt
        ) - lately

    levels = {
        "latest": past.lag(past.values),
        "same_time": past.same_time(),
        "profile:week": past.read(usual(7)) * now,
        "profile:smooth": past.read_around(usual(14), 1) * now,
        "profile:clear": clear * lately,
        "profile:fortnight": past.read(past.profile(14)),
    }
    readings: Columns = {name: (level - anchor) / scale for name, level in levels.items()}
    readings |= {f"clearness:{hours}h": clearness(hours) * clear / scale for hours in (0, 3, 12, 24, 72)}
    readings |= fading(past, "clearness", readings["clearness:0h"])
    setting = {"level": anchor / scale, "level:clear": clear / size, "volatility": clearness(3)}
    setting |= time_of_day(past) | sun_position(past)
    return Features(anchor, scale, readings, _weather(given, anchor, scale), setting)


def _sun_height(past: PastReadings) -> Floats:
    """On the timeline: the sine of the elevation, plus a little for dusk. With no position, 1."""
    sun = past.timeline.sun
    return np.sin(np.radians(np.maximum(sun.elevation, 0))) + 0.05 if sun else np.ones(len(past.values))


def _most(table: Floats) -> Floats:
    """The most that each time of day has lately given."""
    known = np.nan_to_num(table, nan=-np.inf)
    most = maximum_filter1d(known, CLEAR_DAYS, axis=0, mode="constant", cval=-np.inf, origin=CLEAR_DAYS // 2)
    return fill_forward(np.where(np.isfinite(most), most, np.nan))


def _weather(given: FeatureSources, anchor: Floats, scale: Floats) -> Columns:
    past, sky = given.past, given.sky
    columns: Columns = {}
    if light := sky.places.highest("irradiance"):
        now, before = sky.at(light), sky.hindsight(light)
        both = np.isfinite(before + past.values)
        power, shine = (past.tabled(np.where(both, values, np.nan)) for values in (past.values, before))
        for days in (10, 40):
            gain = past.read(trailing_mean(power, days)) / (past.read(trailing_mean(shine, days)) + 5)
            columns[f"{light}:yield_{days}d"] = (now * gain - anchor) / scale
        above = OUTSIDE_THE_AIR * _sun_height(past)
        per_watt = given.size / scale / OUTSIDE_THE_AIR
        columns[light] = now * per_watt
        columns |= {
            f"{light}:{hours:+}h": (sky.at(light, hours) - now) * per_watt for hours in (-2, -1, 1, 2)
        }
        columns |= {name: more / above[past.target] for name, more in other_places(sky, light).items()}
        for name, hours in {"now": range(1), "hours": range(-2, 3), "day": range(-6, 7, 2)}.items():
            reach = [np.clip(past.target + past.timeline.steps(h), 0, len(above) - 1) for h in hours]
            index = sky.over(light, hours) / above[reach].mean(axis=0)
            columns |= {f"{light}:index_{name}": index, f"{light}:direct_{name}": index**3}
    if heat := sky.places.highest("temperature"):
        now = sky.at(heat)
        columns |= {heat: now, f"{heat}:swing": now - sky.over(heat, range(-12, 13, 4))}
        columns |= {f"{heat}:rise": sky.at(heat, 2) - sky.at(heat, -2)} | other_places(sky, heat)
    return columns | remaining_weather(sky, columns)


SOLAR = FeatureSet(
    inputs,
    risks=("level", "level:clear", "volatility", "irradiance:index_hours"),
    follows_people=False,
    needs=("irradiance", "cloud_cover"),
    profile_days=14,
)
