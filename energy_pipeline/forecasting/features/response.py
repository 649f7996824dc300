"""How a load answers heat, cold and sunshine: a ridge regression, fitted once at the cutoff.

Models learn what is left when this response is taken off. Trees cannot extrapolate and the response can, so
a heat wave beyond any in the history still raises the forecast. Sunshine stands for the solar panels
behind a meter.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, fill_forward, first_known, trailing_mean
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.features.past import PastReadings
from energy_pipeline.forecasting.features.physics import Sunlight, felt_temperature, irradiance_of
from energy_pipeline.forecasting.features.series_weather import SeriesWeather
from energy_pipeline.stable_ids import stable_id

COLD_KNEES, HEAT_KNEES = (17, 12, 6, 0), (17, 21, 25, 29)  # degC
BLOCK_DAYS = 14  # readings are compared within such a block, so that a trend is not taken for a season
# In hours at one unit of the term: a degree, or 100 W/m2.
PENALTY, PENALTY_BY_HOUR = 150.0, 300.0
MIN_GAIN = 0.02  # the share of the squared error that the response must save, on blocks that it has not seen


@dataclass(frozen=True)
class WeatherEffect:
    """What the weather adds to a load, beyond its usual weather, in the series' own unit."""

    before: Floats  # by interval
    ahead: Floats  # by row


@stable_id("WeatherResponse")
@dataclass(frozen=True)
class WeatherResponse:
    coefficients: Floats  # by driver and time term
    usual_drivers: Floats

    @classmethod
    def fit(cls, values: Floats, weather: SeriesWeather) -> Self | None:
        """None if the weather explains too little of the `values`, which are on the timeline."""
        timeline = weather.timeline
        hourly = np.flatnonzero(np.isfinite(values))[:: timeline.steps(1) + (timeline.steps(1) > 2)]
        drivers = _drivers(weather.when_ended(hourly))
        if not (known := np.isfinite(drivers).any(axis=1)).any():
            return None
        hourly, drivers = hourly[known], _filled(drivers[known])
        times, block = (
            _time_terms(timeline, hourly),
            (timeline.date[hourly[-1]] - timeline.date[hourly]) // BLOCK_DAYS,
        )
        x = (drivers[:, :, None] * times[:, None, :]).reshape(len(hourly), -1)
        cell = (block * 2 + (timeline.routine[hourly] > 4)) * timeline.steps(24) + timeline.local.slot[hourly]
        columns = _less_cell_means(np.column_stack([x, values[hourly]]), cell)
        parts = np.array([part.T @ part for part in (columns[block % 3 == fold] for fold in range(3))])
        penalties = np.tile([PENALTY] + [PENALTY_BY_HOUR] * (times.shape[1] - 1), drivers.shape[1])

        def solve(products: Floats) -> Floats:
            return np.linalg.solve(products[:-1, :-1] + np.diag(penalties), products[:-1, -1])

        whole = parts.sum(axis=0)
        error = sum((w := np.append(solve(whole - part), -1)) @ part @ w for part in parts)
        if error >= (1 - MIN_GAIN) * whole[-1, -1]:
            return None
        return cls(solve(whole).reshape(drivers.shape[1], -1), drivers.mean(axis=0))

    def effect(self, past: PastReadings, weather: SeriesWeather) -> WeatherEffect:
        """Where the weather is missing, it is taken to be as on the days before."""
        before = self._at(weather.when_ended(weather.first + np.arange(len(past.values))))
        usual = fill_forward(trailing_mean(past.to_table(before), 7))
        ahead = first_known(self._at(weather), past.read(usual), 0)
        return WeatherEffect(first_known(before, past.previous_day(usual), 0), ahead)

    def _at(self, weather: SeriesWeather) -> Floats:
        """For each row of the weather's index. NaN where there is no weather."""
        drivers, times = _drivers(weather), _time_terms(weather.timeline, weather.index.target)
        used = self.coefficients.any(axis=1)
        by_term = zip(times.T, self.coefficients[used].T, strict=True)
        slopes = sum(term[:, None] * by_driver for term, by_driver in by_term)
        return ((drivers - self.usual_drivers)[:, used] * slopes).sum(axis=1)


def _drivers(weather: SeriesWeather) -> Floats:
    """By row: degrees beyond each knee, and the parts of the sunlight in 100 W/m2."""
    place = weather.timeline, weather.index.target
    felt, now = felt_temperature(weather.read), weather.read("temperature", 0)
    light = Sunlight.of(irradiance_of(weather.read, *place), *place)
    degrees = [
        *(knee - felt for knee in COLD_KNEES),
        *(felt - knee for knee in HEAT_KNEES),
        12 - now,
        now - 20,
        now - 26,
    ]
    sun = [light.on_typical_panel, light.diffuse]
    return np.column_stack([*np.maximum(degrees, 0), *(10 * part for part in sun)])


def _time_terms(timeline: Timeline, intervals: Ints) -> Floats:
    """A constant, two daily waves, and whether it is the daytime of a day of rest."""
    angle = timeline.local.slot[intervals] * (2 * np.pi / timeline.steps(24))
    waves = [wave(turns * angle) for turns in (1, 2) for wave in (np.sin, np.cos)]
    return np.column_stack([np.ones(len(angle)), *waves, (timeline.routine[intervals] > 4) * (1 - waves[1])])


def _filled(drivers: Floats) -> Floats:
    known = np.isfinite(drivers)
    return first_known(drivers, np.where(known, drivers, 0).sum(axis=0) / known.sum(axis=0).clip(1))


def _less_cell_means(columns: Floats, cell: Ints) -> Floats:
    order = np.argsort(cell, kind="stable")
    _, starts, row, counts = np.unique(
        cell[order], return_index=True, return_inverse=True, return_counts=True
    )
    result = np.empty_like(columns)
    result[order] = columns[order] - (np.add.reduceat(columns[order], starts) / counts[:, None])[row]
    return result
