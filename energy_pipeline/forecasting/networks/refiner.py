"""From the area's weather forecast to a turbine's own weather: the first stage of Pîrjan et al. (2018)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, first_known, ratio, take
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.features.series_weather import Places, SeriesWeather
from energy_pipeline.forecasting.networks.gradient_descent import TrainingSchedule
from energy_pipeline.forecasting.networks.horizon import HorizonNetwork
from energy_pipeline.stable_ids import stable_id

REFINED = re.compile(r"(temperature|wind_speed|wind_direction)(_\d+m)?")
DEFAULT_CHOICE = ("adam", 16)  # the optimiser, and the units in each direction
STEPS, TUNING_STEPS = 360, 180
BATCH = 512
MIN_COVERAGE = 0.25  # the share of the rows that a sensor must have measured


@stable_id("Area")
@dataclass(frozen=True)
class AreaWeather:
    """The area's weather at each row's target, as it was expected at that row's issue."""

    places: Places
    fill: Floats  # by column, for an unknown value

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        rows, context = examples.usable(), examples.context
        index, actual = ForecastIndex(rows.issued, rows.target), rows.anchor + rows.scale * rows.y
        area = cls(
            Places.choose(context.history.place, context.weather_forecasts, index, actual), np.zeros(0)
        )
        x = area.read(rows)
        return replace(area, fill=np.nan_to_num(ratio(np.nansum(x, axis=0), np.isfinite(x).sum(axis=0))))

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.places.local, "time_of_day:sin", "time_of_day:cos", "horizon")

    def read(self, examples: Examples) -> Floats:
        """By row and column, with NaN where no weather run reached."""
        context, angle = examples.context, examples.hour * np.pi / 12
        weather = SeriesWeather(
            context.timeline,
            context.weather_forecasts,
            self.places,
            ForecastIndex(examples.issued, examples.target),
        )
        columns = [weather.at(quantity) for quantity in self.places.local]
        return np.column_stack([*columns, np.sin(angle), np.cos(angle), examples.hours_ahead])

    def __call__(self, examples: Examples) -> Floats:
        return first_known(self.read(examples), self.fill)


@stable_id("Refiner")
@dataclass(frozen=True)
class Refiner:
    """An LSTM over an issue's horizon, whose outputs are what the series' own sensors will measure."""

    area: AreaWeather
    quantities: tuple[str, ...]
    horizon: HorizonNetwork
    optimiser: str
    units: int

    @classmethod
    def fit(cls, examples: Examples, choices: Sequence[tuple[str, int]] = (DEFAULT_CHOICE,)) -> Self:
        """Fits on `sensor_readings(examples)`, which must not be empty.

        `choices` are pairs of optimiser and units. Of several, the one with the least validation error after
        a short training is used.
        """
        area, measured = AreaWeather.fit(examples), sensor_readings(examples)
        x, y = area(examples), as_table(measured)

        def trained(choice: tuple[str, int], steps: int) -> HorizonNetwork:
            optimiser, units = choice
            return HorizonNetwork.fit(examples, x, y, units, TrainingSchedule(steps, BATCH, optimiser))

        best = min(choices, key=lambda c: trained(c, TUNING_STEPS).error) if len(choices) > 1 else choices[0]
        return cls(area, tuple(measured), trained(best, STEPS), *best)

    def predict(self, examples: Examples) -> dict[str, Floats]:
        """By quantity, in the sensors' units. A direction is in degrees, from 0 to 360."""
        outputs, refined = iter(self.horizon(examples, self.area(examples)).T), {}
        for quantity, values in zip(self.quantities, outputs, strict=False):
            if is_angle(quantity):
                refined[quantity] = np.degrees(np.arctan2(values, next(outputs))) % 360
            else:
                refined[quantity] = values.clip(0) if is_speed(quantity) else values
        return refined

    def out_of_fold(self, examples: Examples) -> dict[str, Floats]:
        """Like `predict`, but each fold is predicted by a refiner fitted without its sensor readings.

        If a sensor has too few readings outside a fold, this refiner's own prediction is used.
        """
        folds, refined = examples.folds(), self.predict(examples)
        for fold in np.unique(folds):
            # The fold gets weight 0 but stays in the sequences, so they are as long as in a real issue.
            in_fold, rest = (
                folds == fold,
                replace(examples, weight=examples.weight * examples.apart_from(fold)),
            )
            if sensor_readings(rest):
                found = self.fit(rest, [(self.optimiser, self.units)]).predict(examples)
                for quantity in refined.keys() & found.keys():
                    refined[quantity][in_fold] = found[quantity][in_fold]
        return refined


@stable_id("Refinement")
@dataclass(frozen=True)
class Refinement:
    """A fitted refiner, and its out-of-fold predictions by quantity, on which later models are trained."""

    refiner: Refiner
    out_of_fold: dict[str, Floats]


def sensor_readings(examples: Examples) -> dict[str, Floats]:
    """By quantity that can be refined: the clean reading at each row's target, as known at the cutoff."""
    context, usable = examples.context, examples.weight > 0
    readings = {
        quantity: take(sensor.as_of(context.cutoff), examples.target)
        for quantity, sensor in sorted(context.history.sensors.items())
        if REFINED.fullmatch(quantity)
    }
    return {q: v for q, v in readings.items() if np.isfinite(v[usable]).sum() > MIN_COVERAGE * usable.sum()}


def as_columns(weather: Mapping[str, Floats]) -> dict[str, Floats]:
    """Feature columns: one per quantity, or a sine and a cosine for a direction, so that 359° is near 1°."""
    columns = {}
    for quantity, values in weather.items():
        name = f"refined_{quantity}"
        if is_angle(quantity):
            columns[f"{name}:sin"], columns[f"{name}:cos"] = (
                np.sin(np.radians(values)),
                np.cos(np.radians(values)),
            )
        else:
            columns[name] = values
    return columns


def as_table(weather: Mapping[str, Floats]) -> Floats:
    return np.column_stack(list(as_columns(weather).values()))


def with_refined(examples: Examples, weather: Mapping[str, Floats]) -> Examples:
    """The examples, with the refined weather as extra features."""
    x = np.column_stack([examples.x, as_table(weather).astype(examples.x.dtype)])
    return replace(examples, names=(*examples.names, *as_columns(weather)), x=x)


def is_angle(quantity: str) -> bool:
    return quantity.startswith("wind_direction")


def is_speed(quantity: str) -> bool:
    return quantity.startswith("wind_speed")
