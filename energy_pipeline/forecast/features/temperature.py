"""Inputs for a temperature sensor."""

import numpy as np

from energy_pipeline.forecast.arrays import first_known, trailing_mean
from energy_pipeline.forecast.features.recipe import Ingredients, Inputs, Recipe, sun_position, time_of_day


def inputs(given: Ingredients) -> Inputs:
    """Deviations from the weather forecast plus its usual error at that time of day."""
    past, sky = given.past, given.sky
    anchor = first_known(past.read(past.profile(7)), past.lasting_mean(past.values, 24))
    weather = {}
    if quantity := sky.places.highest("temperature"):
        now, error = sky.at(quantity), past.values - sky.hindsight(quantity)
        anchor = first_known(now + first_known(past.read(trailing_mean(past.tabled(error), 60)), 0), anchor)
        weather = {quantity: now - sky.over(quantity, range(-12, 13, 3))}
    readings = {"latest": past.lag(past.values) - anchor, "same_time": past.same_time() - anchor}
    return Inputs(anchor, np.ones(len(anchor)), readings, weather, time_of_day(past) | sun_position(past))


TEMPERATURE = Recipe(inputs, risks=(), follows_people=False, needs=("temperature",))
