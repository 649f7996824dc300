"""Inputs for a solar plant."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from energy_pipeline.forecast.arrays import Floats, fill_forward, first_known, ratio, trailing_mean
from energy_pipeline.forecast.features.past import Past
from energy_pipeline.forecast.features.recipe import (
    Columns,
    Ingredients,
    Inputs,
    Recipe,
    other_places,
    remaining_weather,
    sun_position,
    time_of_day,
)

CLEAR_DAYS = 21  # long enough to hold a clear day, short enough to follow the season


def inputs(given: Ingredients) -> Inputs:
    """Shares of what the plant has given under a clear sky, so that no tilt or shade need be known."""
    past, size = given.past, given.size
    clear_table = _clear_sky(past)
    clear = first_known(past.read(clear_table), 0)
    clear_before = np.where(np.isnan(past.values), np.nan, past.the_day_before(clear_table))
    anchor = first_known(past.read(past.profile(14)), 0)

    def clearness(hours: float) -> Floats:
        # In the dark this tends to the last week's, for want of evidence.
        usual = ratio(past.mean(past.values, 168), past.mean(clear_before, 168))
        doubt = 0.01 * size
        return (past.mean(past.values, hours) + doubt * usual) / (past.mean(clear_before, hours) + doubt)

    levels = {
        "latest": past.lag(past.values),
        "same_time": past.same_time(),
        "profile:week": past.read(past.profile(7)),
        "profile:month": past.read(past.profile(28)),
        **{f"clearness:{hours}h": clear * clearness(hours) for hours in (0, 3, 12, 24, 72)},
    }
    readings = {name: (level - anchor) / size for name, level in levels.items()}
    setting = {"level": anchor / size, "level:clear": clear / size, "unrest": clearness(3)}
    weather = _weather(given, anchor, clear)
    return Inputs(
        anchor,
        np.full(len(anchor), size),
        readings,
        weather,
        setting | time_of_day(past) | sun_position(past),
    )


def _clear_sky(past: Past) -> Floats:
    """A table of the most that each time of day has lately given."""
    known = np.nan_to_num(past.table, nan=-np.inf)
    most = maximum_filter1d(known, CLEAR_DAYS, axis=0, mode="constant", cval=-np.inf, origin=CLEAR_DAYS // 2)
    return fill_forward(np.where(np.isfinite(most), most, np.nan))


def _weather(given: Ingredients, anchor: Floats, clear: Floats) -> Columns:
    past, sky, size = given.past, given.sky, given.size
    columns: Columns = {}
    if light := sky.places.highest("irradiance"):
        now, before = sky.at(light), sky.hindsight(light)
        both = np.isfinite(before + past.values)
        power, shine = (past.tabled(np.where(both, values, np.nan)) for values in (past.values, before))
        for days in (10, 40):
            gain = past.read(trailing_mean(power, days)) / (past.read(trailing_mean(shine, days)) + 5)
            columns[f"{light}:yield_{days}d"] = (now * gain - anchor) / size
        columns[light] = now
        columns |= {f"{light}:{hours:+}h": sky.at(light, hours) - now for hours in (-2, -1, 1, 2)}
        columns |= other_places(sky, light)
        if sun := past.timeline.sun:
            above = 1361 * np.sin(np.radians(np.maximum(sun.elevation, 0))) + 20  # W/m2, outside the air
            for name, hours in {"now": range(1), "hours": range(-2, 3), "day": range(-6, 7, 2)}.items():
                reach = [np.clip(past.target + past.timeline.steps(h), 0, len(above) - 1) for h in hours]
                index = sky.over(light, hours) / above[reach].mean(axis=0)
                columns[f"{light}:index_{name}"] = index
                columns[f"{light}:clear_{name}"] = clear / size * index
                columns[f"{light}:direct_{name}"] = clear / size * index**3
    if heat := sky.places.highest("temperature"):
        now = sky.at(heat)
        columns |= {heat: now, f"{heat}:swing": now - sky.over(heat, range(-12, 13, 4))}
        columns |= {f"{heat}:rise": sky.at(heat, 2) - sky.at(heat, -2)} | other_places(sky, heat)
    columns |= remaining_weather(sky, columns)
    if "sun" in columns:
        columns["sun:clear"] = columns["sun"] * clear / size
    return columns


SOLAR = Recipe(
    inputs,
    risks=("level", "level:clear", "unrest", "irradiance:index_hours"),
    follows_people=False,
    needs=("irradiance", "cloud_cover"),
    profile_days=14,
)
