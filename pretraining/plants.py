"""Simulated solar and wind plants, as shares of their capacity."""

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, expit
from energy_pipeline.forecasting.features.physics import Sunlight
from pretraining.chance import Chance
from pretraining.skies import Sky


def solar_plant(chance: Chance, sky: Sky) -> Floats:
    timeline, random = chance.timeline, chance.random
    assert timeline.sun
    light = Sunlight.of(sky.irradiance, timeline, np.arange(chance.size))
    power = np.zeros(chance.size)
    for share in random.dirichlet(np.ones(1 + chance.happens(0.25))):
        tilt, facing = np.radians([chance.between(5, 50), random.normal(0, 35)])
        sideways = light.equatorward * np.cos(facing) + light.eastward * np.sin(facing)
        beam = np.maximum(light.up * np.cos(tilt) + sideways * np.sin(tilt), 0)
        for _ in range(random.poisson(1.2)):  # trees and chimneys
            direction = (timeline.sun.azimuth - random.choice(timeline.sun.azimuth)) / chance.between(8, 35)
            hidden = expit((chance.between(5, 50) - timeline.sun.elevation) / 2) * np.exp(-(direction**2))
            beam *= 1 - chance.between(0.4, 1) * hidden
        power += share * (light.diffuse * (1 + np.cos(tilt)) / 2 + beam)
    power *= 1 - 0.004 * (sky.temperature + 25 * power - 25)
    power *= chance.between(0.65, 1.1) * np.exp(0.02 * chance.wander(0.2) + 0.03 * chance.wander(100))
    power *= 1 - chance.between(0.3, 1) * chance.spells(0.15, 40)  # snow, or an inverter's fault
    if chance.happens(0.25):  # the logger's clock, or the site's position, is off
        power = np.roll(power, timeline.steps(chance.between(-1.2, 1.2)))
    return (power - chance.between(0, 0.01)).clip(0, min(1, chance.between(0.65, 1.4)))


def wind_plant(chance: Chance, sky: Sky) -> Floats:
    speed = sky.wind_speed * (1 + chance.between(0, 0.1) * chance.bump(chance.between(0, 24), 4))
    speed *= np.exp(chance.between(0.02, 0.1) * chance.drift(20))  # the wind's direction matters
    curve = expit((speed - chance.between(7, 9.5)) / chance.between(1.1, 1.9))
    running = 1 - chance.between(0.1, 1) * chance.spells(chance.scale(0.1, 3), 10)
    return (1.04 * curve - 0.03).clip(0, chance.between(0.9, 1)) * running
