"""A first estimate for the prior: a ridge regression on the weather of the last weeks, solved each day.

A plant is regressed on its physics. A load is its usual profile, plus the effect of unusual weather.
"""

from dataclasses import dataclass

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.arrays import Floats, Ints, RunningSums, expit, first_known, known_mean
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.forecasting.features.past import PastReadings
from energy_pipeline.forecasting.features.physics import (
    Sunlight,
    clear_sky,
    felt_temperature,
    generic_power_curve,
    irradiance_of,
)
from energy_pipeline.forecasting.prior.similar_days import SimilarDays

USUAL_DAYS = 6  # the half-life of a day's weight in the usual profile
WINDOW_DAYS = (10, 28)  # the last ten days count twice
# A penalty is the number of hours, with the term at 1, that it takes to move a coefficient half the way.
SOLAR_PENALTIES = (0.02, 0.3, 0.3, 0.3, 0.3, 0.3)
WIND_PENALTIES = (0.05, 3.0, 3.0, 3.0, 3.0, 3.0)
THERMAL_PENALTIES = (300.0, 100.0, 60.0, 600.0, 300.0, 2000.0, 2000.0, 400.0, 400.0)
SUN_PENALTIES = {"net": (0.05, 0.5), "other": (2.0, 10.0)}
RATED_SHARE = 0.85  # of its capacity, that a plant is first expected to give at 1 kW/m2 or in a gale
USUAL_CLEARNESS = 0.65  # of the clear sky's irradiance, where there is no forecast


@dataclass(frozen=True)
class WeatherView:
    """The weather forecast of some intervals, each as it stood at its own moment."""

    forecasts: WeatherForecasts
    place: str
    timeline: Timeline  # cropped, as `intervals` are
    first: int  # the intervals that were cropped
    intervals: Ints
    moments: tuple[Ints, ...]  # each is tried where those before it have no forecast

    def __call__(self, quantity: str, hours: float) -> Floats:
        intervals = self.intervals + self.first + self.timeline.steps(hours)
        found = self.forecasts.at(self.place, quantity, intervals, self.moments[0])
        for moments in self.moments[1:]:
            if (rows := np.isnan(found)).any():
                found[rows] = self.forecasts.at(self.place, quantity, intervals[rows], moments[rows])
        return found

    def of_the_past(self) -> "WeatherView":
        """Every interval as it was forecast a day ahead, so that past errors are like those to come."""
        intervals = np.arange(len(self.timeline))
        ends = self.timeline.time(intervals + 1)
        return WeatherView(
            self.forecasts, self.place, self.timeline, self.first, intervals, (ends - DAY_SECONDS, ends)
        )


@dataclass(frozen=True)
class Expectation:
    ahead: Floats  # by row
    before: Floats  # by interval: what was expected of it at the end of the day before
    conditions: Floats  # by row: four numbers that describe the target's weather; NaN if it is unknown


def plant_expectation(history: History, past: PastReadings, weather: WeatherView) -> Expectation:
    is_solar = history.kind == "solar"
    terms, penalties = (_solar_terms, SOLAR_PENALTIES) if is_solar else (_wind_terms, WIND_PENALTIES)
    (ahead, conditions), (before, _) = terms(weather), terms(weather.of_the_past())
    start = np.eye(len(penalties))[0] * RATED_SHARE * (history.capacity or 0)
    coefficients, evidence = _daily_ridge(past, before, past.values - (before * start).sum(axis=1), penalties)
    coefficients += start
    if not history.capacity:
        coefficients[evidence < 5 * penalties[0]] = np.nan
    ahead, before = _applied(past, coefficients, ahead, before)
    return Expectation(np.maximum(ahead, 0), np.maximum(before, 0), conditions)


def load_expectation(
    history: History,
    past: PastReadings,
    weather: WeatherView,
    days: SimilarDays,
    usual: tuple[Floats, Floats],
) -> Expectation:
    """`usual` is the profile by row and by interval."""
    clock, (now, then) = past.clock, map(_load_drivers, (weather, weather.of_the_past()))
    if np.isnan(then).all():
        return Expectation(*usual, np.full((len(now), 4), np.nan))
    means = days.means(_by_day(past, np.where(np.isnan(past.values)[:, None], np.nan, then)), USUAL_DAYS)
    change, changes = now - means.ahead(), then - means.before()
    sizes = known_mean(past.sums_of(past.to_table(np.abs(past.values))).means(7).T)
    sizes = np.concatenate([[np.nan], np.where(sizes > 0, sizes, np.nan)])  # up to the day before each
    ahead = _load_terms(past, change, past.slot, usual[0] / sizes[clock.day[past.last.clip(0)]])
    before = _load_terms(past, changes, clock.slot, usual[1] / sizes[clock.day])
    penalties = THERMAL_PENALTIES + SUN_PENALTIES.get(history.kind, SUN_PENALTIES["other"])
    effects = _applied(past, _daily_ridge(past, before, past.values - usual[1], penalties)[0], ahead, before)
    conditions = np.column_stack([change[:, 0] / 4, change[:, 1] / 2, 4 * change[:, 3], now[:, 0] / 10])
    return Expectation(usual[0] + effects[0], usual[1] + effects[1], conditions)


def _solar_terms(weather: WeatherView) -> tuple[Floats, Floats]:
    place = weather.timeline, weather.intervals
    forecast = irradiance_of(weather, *place)
    light = Sunlight.of(first_known(forecast, USUAL_CLEARNESS * clear_sky(*place)), *place)
    typical = light.on_typical_panel
    terms = [typical, typical**2, light.diffuse, light.up, light.equatorward, light.eastward]
    around = known_mean([weather("irradiance", hours) for hours in (-1, 1)]) - forecast
    clear = Sunlight.of(clear_sky(*place), *place).on_typical_panel
    conditions = [3 * light.clearness - 1.5, 2 * typical, around / 100, 2 * clear]
    return np.column_stack(terms), np.column_stack(conditions) + 0 * forecast[:, None]


def _wind_terms(weather: WeatherView) -> tuple[Floats, Floats]:
    now = weather("wind_speed", 0)
    near = np.array([now, *(first_known(weather("wind_speed", hours), now) for hours in (-2, -1, 1, 2))])
    speed = near.mean(axis=0)
    curve = generic_power_curve(speed)
    terms = [curve, 0 * speed + 1, *(expit(speed - knot) for knot in (3, 5, 8, 11))]
    conditions = [speed / 4 - 1.5, 2 * curve, near.std(axis=0), now - speed]
    return np.column_stack(terms), np.column_stack(conditions)


def _load_drivers(weather: WeatherView) -> Floats:
    """Degrees of cold, of warmth and of heat, and sunlight on a typical panel and from the east."""
    felt, place = felt_temperature(weather), (weather.timeline, weather.intervals)
    light = Sunlight.of(irradiance_of(weather, *place), *place)
    degrees = [np.maximum(beyond, 0) for beyond in (16 - felt, felt - 20, felt - 26)]
    return np.column_stack([*degrees, light.on_typical_panel, light.eastward])


def _load_terms(past: PastReadings, changes: Floats, slot: Ints, activity: Floats) -> Floats:
    """Heating and cooling may follow the building's use, and the time of day."""
    cold, warm, hot, *sun = np.nan_to_num(changes).T
    angle, busy = slot * (2 * np.pi / past.timeline.steps(24)), np.nan_to_num(activity - 1).clip(-1, 2)
    by_time = [degrees * wave for degrees in (cold, warm) for wave in (np.sin(angle), np.cos(angle))]
    return np.column_stack([cold, warm, hot, cold * busy, warm * busy, *by_time, *sun])


def _by_day(past: PastReadings, columns: Floats) -> Floats:
    return np.stack([past.to_table(column) for column in columns.T], axis=-1)


def _daily_ridge(
    past: PastReadings, x: Floats, y: Floats, penalties: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """For each day, the coefficients from the days before it, and the first term's sum of squares."""
    table = _by_day(past, np.column_stack([x, y]))
    table[np.isnan(table).any(axis=-1)] = 0
    sums = RunningSums(table.transpose(0, 2, 1) @ table / past.timeline.steps(1)).sums
    days = np.arange(len(table))
    products = np.mean([sums[days] - sums[np.maximum(days - window, 0)] for window in WINDOW_DAYS], axis=0)
    solved = np.linalg.solve(products[:, :-1, :-1] + np.diag(penalties), products[:, :-1, -1:])
    return solved[..., 0], products[:, 0, 0]


def _applied(
    past: PastReadings, coefficients: Floats, ahead: Floats, before: Floats
) -> tuple[Floats, Floats]:
    day = past.clock.day
    return (ahead * coefficients[day[past.last.clip(0)]]).sum(axis=1), (before * coefficients[day]).sum(
        axis=1
    )
