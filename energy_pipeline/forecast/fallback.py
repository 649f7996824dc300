"""The forecast that needs no fitted model: the recent daily profile, with the spread around it."""

import numpy as np
from scipy.special import ndtri

from energy_pipeline.forecast.arrays import Flags, Floats, fill_forward, first_known, take, trailing_mean
from energy_pipeline.forecast.examples import Backdrop
from energy_pipeline.forecast.features.encoder import recipe_of
from energy_pipeline.forecast.features.past import Past

PROFILE = "profile"
SPREAD_DAYS = 28


def profile_forecast(backdrop: Backdrop, past: Past, levels: Floats) -> tuple[Floats, Floats]:
    """The mean and quantiles of each row; NaN where nothing has been measured yet."""
    profile, values = past.profile(recipe_of(backdrop.history).profile_days), past.values
    level = past.lasting_mean(values, 24 * SPREAD_DAYS)
    mean = first_known(past.read(profile), level)

    # Few errors at one time of day say little, so the spread of all readings counts as two more.
    variance = np.maximum(past.lasting_mean(values**2, 24 * SPREAD_DAYS) - level**2, 0)
    errors = past.tabled((values - past.the_day_before(profile)) ** 2)
    own = first_known(past.read(fill_forward(trailing_mean(errors, SPREAD_DAYS))), variance)
    count = np.minimum(first_known(past.read(np.cumsum(np.isfinite(errors), axis=0)), 0), SPREAD_DAYS)
    spread = np.sqrt((count * own + 2 * variance) / (count + 2))
    return mean, mean[:, None] + spread[:, None] * ndtri(levels)


def dark(backdrop: Backdrop, past: Past) -> Flags:
    """The rows at which a solar plant gives nothing: by the sun or, with no position, by the last weeks."""
    if backdrop.history.kind != "solar":
        return np.zeros(len(past.target), bool)
    if sun := backdrop.timeline.sun:
        return take(sun.night, past.target) == 1
    return past.read(fill_forward(trailing_mean(np.maximum(past.table, 0), 14))) <= 1e-9
