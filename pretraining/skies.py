"""Simulated weather, and forecasts of it that range from perfect to poor."""

from dataclasses import dataclass

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, expit
from energy_pipeline.forecasting.features.physics import clear_sky
from pretraining.chance import Chance


@dataclass(frozen=True)
class Sky:
    temperature: Floats
    irradiance: Floats
    wind_speed: Floats


def simulate_sky(chance: Chance) -> tuple[Sky, Sky]:
    """What happens, and what was forecast."""
    clear = clear_sky(chance.timeline, np.arange(chance.size))
    sunny, contrast = chance.between(-0.8, 1.2), chance.between(1.3, 3.2)
    least, gusts = chance.between(0.05, 0.25), chance.between(0.15, 0.7)
    cloud = 0.65 * chance.wander(chance.scale(25, 90)) + 0.7 * chance.wander(chance.scale(5, 14))
    cloud += chance.between(0.1, 0.7) * chance.wander(chance.scale(60, 300))
    skill = chance.between(0.6, 0.98)
    foreseen = skill * cloud + np.sqrt(1 - skill**2) * chance.drift(chance.scale(3, 15)) * np.exp(
        0.4 * chance.daily(2)
    )
    foreseen = chance.lagged(foreseen, 0.7) + chance.between(-0.2, 0.5)
    passing = gusts * chance.wander(chance.scale(0.2, 1.5)) * np.exp(0.5 * chance.daily())
    share, forecast_share = (
        least + (1.05 - least) * expit(contrast * (each + sunny)) for each in (cloud + passing, foreseen)
    )

    trend = chance.between(-6, 6) * np.linspace(-1, 1, chance.size) * chance.random.random()
    temperature = (
        chance.between(-2, 27) + trend + chance.between(1.5, 4.5) * chance.drift(chance.scale(40, 110))
    )
    warming = chance.lagged(clear * share, 3)
    temperature += chance.between(1, 4.5) * (warming - warming.mean()) / (warming.std() + 30)

    usual, skill = chance.between(4.5, 9), chance.between(0.68, 0.97)
    wind = 0.85 * chance.drift(chance.scale(12, 35)) + 0.35 * chance.wander(250) + 0.3 * chance.wander(4)
    missed = 0.8 * chance.wander(chance.scale(2, 8)) + 0.6 * chance.wander(1)
    speed, forecast_speed = (
        usual * np.maximum(1 + 0.28 * each, 0.05) ** 1.5
        for each in (skill * wind + np.sqrt(1 - skill**2) * missed, wind)
    )
    return Sky(temperature, clear * share, speed), Sky(
        temperature + chance.scale(0.3, 2) * chance.wander(10),
        clear * forecast_share,
        forecast_speed * chance.scale(0.65, 1.2),
    )
