"""Simulated loads: homes, districts, businesses, places that live on visitors, and single machines."""

from collections.abc import Callable

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, expit
from energy_pipeline.forecasting.data.timeline import SUNDAY
from pretraining.chance import Chance
from pretraining.skies import Sky

SATURDAY = 5
FINE = 4  # events begin and end on quarters of a step


def simulate_load(chance: Chance, sky: Sky) -> Floats:
    kinds: list[Callable[[Chance, Sky], Floats]] = [home, district, business, resort, machine]
    first, second = (kinds[i] for i in chance.random.choice(5, 2, p=[0.29, 0.2, 0.24, 0.2, 0.07]))
    load = _around_one(first(chance, sky))
    if chance.happens(0.12):  # new tenants, or the start of a season
        change, share = chance.random.integers(chance.size), chance.between(0.2, 1)
        load[change:] += share * (_around_one(first(chance, sky)) * chance.scale(0.5, 2) - load)[change:]
    for _ in range(chance.random.poisson(0.5)):
        load += chance.scale(0.15, 2.5) * _timer(chance, chance.scale(0.2, 8))
    if chance.happens(0.25):
        load += chance.scale(0.1, 1) * _around_one(second(chance, sky))
    if chance.happens(0.15):  # a lasting change
        load[chance.random.integers(chance.size) :] *= chance.scale(0.6, 1.6)
    return load


def home(chance: Chance, sky: Sky) -> Floats:
    presence = 1 - chance.spells(chance.scale(0.1, 2), 80)
    presence *= 1 - chance.spells(chance.scale(1, 20), 7)
    routine = _routine(chance, _household_shape, late=True)
    busy = presence * np.exp(chance.between(0.1, 0.5) * chance.daily(chance.scale(0.2, 2)))
    base = np.exp(chance.scale(0.02, 0.25) * chance.wander(chance.scale(30, 500)))
    cycle = np.cumsum(np.exp(0.3 * chance.wander(2))) * chance.step_hours / chance.scale(0.6, 2.5)
    base *= 1 + chance.scale(0.03, 0.4) * np.sin(2 * np.pi * cycle) * np.sqrt(0.25 / chance.step_hours)
    small = routine * busy * _noise(chance, chance.between(0.3, 0.9))
    load = base + chance.scale(0.3, 2.5) * small / (small.mean() + 0.01)
    for _ in range(chance.random.integers(1, 6)):
        habit = routine if chance.happens(0.5) else _routine(chance, _appliance_shape, late=True)
        uses = _events(chance, habit * busy, chance.scale(0.2, 3), chance.scale(0.1, 1.5))
        load += chance.scale(2, 20) * uses
    return load + load.mean() * _thermal(chance, sky, routine, 0.3) * _noise(chance, chance.between(0.1, 0.7))


def district(chance: Chance, sky: Sky) -> Floats:
    routine, noise = _routine(chance, _household_shape, late=True), chance.scale(0.015, 0.25)
    rest = chance.between(-0.25, 0.15) * chance.bump(chance.between(9, 14), chance.between(3, 7))
    routine = routine + 2 * rest * _rest(chance, chance.between(0.4, 1))
    dark = expit(-sky.irradiance / 30 + 2)
    load = np.maximum(chance.scale(0.4, 3) + routine * (1 + chance.scale(0.02, 0.5) * dark), 0.1)
    load += load.mean() * _thermal(chance, sky, routine, 0.85)
    load -= load.mean() * chance.scale(0.01, 0.4) * sky.irradiance / 1000
    trend = np.exp(chance.scale(0.01, 0.12) * chance.drift(chance.scale(100, 700)))
    trend *= 1 + chance.random.normal(0, 0.08) * chance.spells(0.7, 60)  # a strike, or a school holiday
    return np.maximum(load, 0.05) * trend * _noise(chance, noise)


def business(chance: Chance, sky: Sky) -> Floats:
    random, weekday = chance.random, chance.weekday
    opens, closes = chance.between(4.5, 10), chance.between(13, 22)
    saturday, sunday = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0)][random.choice(3, p=[0.55, 0.25, 0.2])]
    if chance.happens(0.4):
        saturday, sunday = (each + (0.5 - each) * random.random() ** 2 for each in (saturday, sunday))
    use = np.array([1, 1, 1, 1, 1, saturday, sunday]) * np.exp(random.normal(0, chance.scale(0.01, 0.15), 7))
    early = np.array([0, 0, 0, 0, 3 * chance.happens(0.4), 6 * chance.happens(0.5), 0]) * random.random(7)
    if chance.happens(0.15):
        use[random.integers(5)] *= random.random() ** 2
    day = chance.routine if chance.happens(0.9) else weekday
    jitter, edge = chance.scale(0.05, 0.8), chance.scale(0.15, 1.3)
    is_open = expit((chance.hour - opens - jitter * chance.daily()) / edge)
    is_open *= expit(
        (closes - early[day] + jitter * chance.daily() - chance.hour) / edge / chance.scale(1, 2)
    )
    shape = is_open * (1 + chance.scale(0.05, 0.8) * _any_shape(chance, 0.0)) * use[day]
    shut = np.bincount(chance.day, chance.spells(chance.scale(0.1, 1.5), chance.scale(5, 150))) > 0
    shape *= 1 - chance.between(0.4, 1) * shut[chance.day]
    noise = chance.scale(0.03, 0.35)
    shape *= np.exp(noise * chance.between(0.3, 1) * chance.daily(chance.scale(0.2, 4)))
    base = chance.scale(0.05, 2.5) * (1 + chance.scale(0.01, 0.4) * _any_shape(chance, 0.0))
    base *= np.exp(chance.scale(0.01, 0.2) * chance.wander(chance.scale(40, 500)))
    load = base * _noise(chance, noise * chance.scale(0.15, 1)) + shape * _noise(chance, noise)
    if chance.happens(0.4):
        load += chance.scale(0.1, 1) * _events(
            chance, shape + 0.1, chance.scale(0.1, 4), chance.scale(0.3, 3)
        )
    return load + load.mean() * _thermal(chance, sky, shape / (shape.mean() + 0.01), 0.55)


def resort(chance: Chance, sky: Sky) -> Floats:
    """Its use comes and goes with the season, over a base that stays."""
    season = chance.scale(0.2, 1.3) * chance.drift(chance.scale(200, 900))
    season += chance.random.normal(0, 0.8) * np.linspace(-1, 1, chance.size)
    change = chance.scale(0.08, 0.5) * chance.wander(chance.scale(15, 80))
    change += chance.scale(0.1, 1) * chance.lagged(chance.spells(chance.scale(0.2, 3), 50), 10)  # festivals
    weekends = chance.between(-0.1, 0.6) * _rest(chance, 1.2) * chance.random.random()
    shape = _routine(chance, _household_shape if chance.happens(0.4) else _any_shape, late=False)
    visitors = np.exp(season + change + weekends) * (chance.scale(0.1, 3) + shape)
    visitors *= _noise(chance, chance.scale(0.03, 0.25))
    visitors = chance.lagged(visitors, chance.scale(0.1, 1.5))
    base = np.exp(chance.scale(0.02, 0.2) * chance.wander(chance.scale(30, 400)))
    base *= (1 + chance.scale(0.03, 0.5) * _any_shape(chance, 0.0)) * _noise(chance, chance.scale(0.02, 0.15))
    load = base + chance.scale(0.03, 20) * _around_one(visitors)
    if chance.happens(0.6):
        habit = _routine(chance, _appliance_shape, late=False)
        load += chance.scale(0.5, 5) * _events(chance, habit, chance.scale(0.1, 1.5), chance.scale(0.7, 3))
    return load + load.mean() * _thermal(chance, sky, shape, 0.3)


def machine(chance: Chance, sky: Sky) -> Floats:
    """A charger, a pump, a boiler on a timer, or street lights."""
    if chance.happens(0.15):
        running = 1.0 * (sky.irradiance < chance.scale(3, 30))
    elif chance.happens(0.3):
        running = _timer(chance, chance.scale(1, 12))
    else:
        habit = _routine(chance, _appliance_shape, late=False) * (
            1 - chance.random.random() * _rest(chance, 1)
        )
        running = np.minimum(_events(chance, habit, chance.scale(0.2, 6), chance.scale(0.4, 6)), 1)
    standby = chance.scale(0.003, 0.5) * chance.happens(0.7)
    return (running + standby) * _noise(chance, chance.scale(0.005, 0.1))


Shape = Callable[[Chance, Floats | float], Floats]


def _household_shape(chance: Chance, lie_in: Floats | float) -> Floats:
    random = chance.random
    shape = chance.between(0.1, 0.9) * chance.bump(random.normal(7.5, 0.8), chance.between(0.6, 1.6), lie_in)
    shape += chance.between(0.1, 0.8) * chance.bump(random.normal(13, 1), chance.between(2, 4))
    shape += chance.between(0, 0.5) * chance.bump(random.normal(12.3, 0.7), chance.between(0.5, 1.2))
    shape += chance.between(0.2, 1) * chance.bump(random.normal(18.3, 0.9), chance.between(0.9, 2))
    return shape + chance.between(0.2, 0.9) * chance.bump(random.normal(21, 0.8), chance.between(1, 2))


def _any_shape(chance: Chance, shift: Floats | float) -> Floats:
    bumps = range(chance.random.integers(2, 7))
    return np.sum(
        [
            chance.random.random() * chance.bump(chance.between(0, 24), chance.scale(0.6, 4), shift)
            for _ in bumps
        ],
        axis=0,
    )


def _appliance_shape(chance: Chance, shift: Floats | float) -> Floats:
    bumps = range(chance.random.integers(1, 4))
    return np.sum([chance.bump(chance.between(5, 23), chance.scale(0.3, 4), shift) for _ in bumps], axis=0)


def _routine(chance: Chance, shape: Shape, *, late: bool) -> Floats:
    """A daily shape with a mean of 1. It differs on days of rest and by weekday, and slowly changes."""
    rest = _rest(chance, chance.between(0.6, 1))
    lie_in = late * rest * chance.between(0.3, 2)
    usual, later, resting = (_around_one(shape(chance, lie_in)) for _ in range(3))
    mix = expit(chance.between(0.3, 1.5) * chance.drift(chance.scale(200, 900)) - chance.between(0.5, 3))
    routine = usual + (later - usual) * mix
    routine += (resting - routine) * rest * chance.scale(0.05, 0.8)
    routine += late * rest * chance.between(0, 0.5) * chance.bump(12, 3)
    by_weekday = chance.scale(0.02, 0.4) * chance.wander(4, chance.timeline.steps(168))
    return routine * np.exp(
        by_weekday[chance.timeline.weekday * chance.timeline.steps(24) + chance.timeline.local.slot]
    )


def _timer(chance: Chance, hours: float) -> Floats:
    """The share of each interval in which something runs that starts at the same time each day."""
    late = (chance.hour - chance.between(0, 24)) % 24
    length = hours * np.exp(chance.scale(0.01, 0.6) * chance.daily(chance.scale(0.3, 5)))
    skipped = (chance.daily() > chance.between(0, 4)) | (chance.happens(0.25) & (_rest(chance, 1) > 0))
    return ((length - late) / chance.step_hours).clip(0, 1) * ~skipped


def _rest(chance: Chance, saturday: float) -> Floats:
    routine = chance.routine
    return np.minimum(saturday, 1) * (routine == SATURDAY) + (routine == SUNDAY)


def _noise(chance: Chance, size: float) -> Floats:
    """A factor with a mean near 1, which varies within minutes, hours and days."""
    shares = np.sqrt(chance.random.dirichlet([2.5, 2, 1]))
    lasting = (chance.scale(0.05, 0.6), chance.scale(1, 5), chance.scale(8, 40))
    noise = sum(share * chance.wander(hours) for share, hours in zip(shares, lasting, strict=True))
    unrest = np.exp(chance.between(0, 0.4) * chance.wander(chance.scale(3, 200)))
    return np.exp(size * (noise * unrest).clip(-4, 4) - size**2 / 2)


def _events(chance: Chance, habit: Floats, per_day: float, hours: float) -> Floats:
    """The share of each interval in which an appliance runs."""
    random, rate = chance.random, _around_one(habit) * per_day * chance.step_hours / 24
    rate = rate * np.exp(chance.between(0, 0.7) * chance.wander(300))
    starts = np.flatnonzero(random.random(chance.size) < rate) * FINE
    starts += random.integers(FINE, size=len(starts))
    lengths = hours / chance.step_hours * FINE * random.lognormal(0, chance.between(0.1, 0.7), len(starts))
    power = random.lognormal(0, chance.scale(0.03, 0.5), len(starts)) * np.minimum(lengths, 1)
    ends, size = starts + lengths.round().clip(1).astype(int), chance.size * FINE
    switches = np.bincount(starts, power, size) - np.bincount(ends, power, size)[:size]
    return np.maximum(np.cumsum(switches), 0).reshape(-1, FINE).mean(axis=1)


def _thermal(chance: Chance, sky: Sky, use: Floats, probability: float) -> Floats:
    """Heating and cooling, as a share of the other load."""
    slow = chance.between(0.2, 0.8)
    felt = (1 - slow) * sky.temperature + slow * chance.lagged(sky.temperature, chance.scale(4, 30))
    felt = felt + chance.between(0, 4) * chance.lagged(sky.irradiance, 3) / 1000
    cold = np.logaddexp(0, (chance.between(12, 19) - felt) / 1.5) * 1.5
    heat = np.logaddexp(0, (felt - chance.between(16, 26)) / 1.5) * 1.5
    heating = chance.happens(probability) * chance.scale(0.006, 0.15) * cold
    cooling = (
        chance.happens(probability * 0.8)
        * chance.scale(0.01, 0.25)
        * heat
        * (1 + heat * chance.between(0, 0.1))
    )
    follows = chance.random.random()
    return (heating + cooling) * (1 - follows + follows * np.maximum(use, 0))


def _around_one(values: Floats) -> Floats:
    return values / (values.mean() + 1e-9)
