"""Training cases: issues of simulated meters, as the prior sees them, and what then happened."""

from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import Vintages, WeatherForecasts
from energy_pipeline.forecasting.prior.forecast import inputs_of
from energy_pipeline.forecasting.prior.network import as_features
from energy_pipeline.site.series import Kind
from energy_pipeline.site.settings import Site
from pretraining.chance import Chance
from pretraining.loads import simulate_load
from pretraining.plants import solar_plant, wind_plant
from pretraining.skies import Sky, simulate_sky

DAYS, ROWS, CALENDARS = 56, 300, 150
KINDS: dict[Kind, float] = {"demand": 0.68, "net": 0.09, "solar": 0.16, "wind": 0.07}
STEP_MINUTES = (60, 60, 60, 60, 30, 30, 15, 15, 15, 10)
PLACES = (("Europe/Berlin", "DE", 12), ("Europe/Rome", "IT", 14), ("America/Chicago", "US", -88))


def cases_of(seed: int) -> list[Floats]:
    """One meter's features, forecasts, corrections, shapes, outcomes and weights."""
    random = np.random.default_rng(seed)
    chance = Chance(random, _calendar(int(random.integers(CALENDARS))))
    kind: Kind = list(KINDS)[random.choice(len(KINDS), p=list(KINDS.values()))]
    sky, forecast = simulate_sky(chance)
    truth, timeline = _meter(chance, kind, sky), chance.timeline
    values = np.where(chance.spells(chance.scale(0.1, 5), chance.scale(1, 30)), np.nan, truth)
    values[: (installed := random.integers(timeline.steps(24 * 7)))] = np.nan
    capacity = 1.0 if kind in ("solar", "wind") and chance.happens(0.7) else None
    history = History("meter", kind, values, timeline.time(np.arange(chance.size) + 1), capacity)
    index = _index(chance, int(installed))
    context = ForecastContext(timeline, history, values, _weather(chance, kind, forecast), 0)

    inputs = inputs_of(context, index)
    outcome = (truth[index.target] - inputs.centre) / inputs.unit
    kept = np.isfinite(outcome) & (inputs.unit > 1e-3 * truth.std())
    if kind == "solar" and timeline.sun:
        kept &= ~timeline.sun.night[index.target]
    # Each meter counts alike. Within it, a row counts nearly by the size of its errors, as in a score.
    usual_miss = np.abs(outcome * inputs.unit)[kept].sum() / max(kept.sum(), 1)
    weight = inputs.unit / (0.75 * usual_miss + 0.25 * inputs.unit)
    arrays = as_features(inputs), inputs.forecasts, inputs.corrections, inputs.shapes, outcome, weight
    return [array[kept].clip(-500, 500).astype(np.float16) for array in arrays]


@cache
def _calendar(number: int) -> Timeline:
    random = np.random.default_rng(number)
    zone, country, longitude = PLACES[number % len(PLACES)]
    site = Site.model_construct(
        name="simulated",
        readings=(),
        series={},
        timezone=zone,
        country=country,
        latitude=random.uniform(25, 59),
        longitude=longitude + random.uniform(-8, 8),
        step=timedelta(minutes=STEP_MINUTES[number % len(STEP_MINUTES)]),
    )
    start = (pd.Timestamp("2020-01-01") + pd.Timedelta(days=random.integers(1500))).tz_localize(zone)
    return Timeline.of(site, start.tz_convert("UTC"), start.tz_convert("UTC") + pd.Timedelta(days=DAYS))


def _meter(chance: Chance, kind: Kind, sky: Sky) -> Floats:
    if kind in ("solar", "wind"):
        return (solar_plant if kind == "solar" else wind_plant)(chance, sky)
    load = simulate_load(chance, sky)
    if kind == "net" or chance.happens(0.04):
        load = load - chance.scale(0.5, 12) * solar_plant(chance, sky)
    return load if kind == "net" else np.maximum(load, 0)


def _weather(chance: Chance, kind: Kind, forecast: Sky) -> WeatherForecasts:
    known = {"solar": (0.3, 0.55), "wind": (0.8, 0.0)}.get(kind, (0.55, 0.6))
    quantities = ["temperature", "wind_speed"] * chance.happens(known[0])
    quantities += ["irradiance"] * ((bool(quantities) or kind == "solar") and chance.happens(known[1]))
    covered = np.flatnonzero(chance.spells(0.2, 50) == 0)
    return WeatherForecasts(
        {("meter", q): Vintages.of(covered, 0 * covered, getattr(forecast, q)[covered]) for q in quantities}
    )


def _index(chance: Chance, installed: int) -> ForecastIndex:
    """Rows from the meter's first hours on. Most reach up to two days ahead."""
    random, timeline = chance.random, chance.timeline
    first = installed + 1 + (random.random(ROWS) ** 1.3 * (chance.size - installed - 2)).astype(int)
    hours = random.choice([1, 4, 8, 24, 38, 38, 38, 38, 38, 60, 250], ROWS) * random.random(ROWS)
    target = first + (hours / chance.step_hours).astype(int)
    order = np.lexsort([target, first])
    return ForecastIndex(timeline.time(first), target)[order[target[order] < chance.size]]
