"""The `two_stage` model, for wind turbines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar, Self

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.sampling import sample, validation_rows
from energy_pipeline.forecasting.networks.fitnet import FitNet
from energy_pipeline.forecasting.networks.optimisers import OPTIMISERS
from energy_pipeline.forecasting.networks.refiner import (
    DEFAULT_CHOICE,
    AreaWeather,
    Refinement,
    Refiner,
    as_table,
    is_speed,
    sensor_readings,
)
from energy_pipeline.forecasting.networks.solvers import SOLVERS
from energy_pipeline.stable_ids import stable_id

MAX_ROWS = 8_000  # of the second stage
Choices = Sequence[tuple[str, int]]  # training algorithms and hidden sizes


@stable_id("TwoStage")
@dataclass(frozen=True)
class TwoStage(Estimator):
    """An LSTM refines a turbine's weather, and a small network turns that into power (Pîrjan et al. 2018).

    For a series that does not measure its wind speed, the second stage reads the area's weather as it is.
    """

    name = "two_stage"
    label = "refined weather, then a power curve"
    network = True

    refiners: ClassVar[Choices] = tuple(product(OPTIMISERS, (8, 24)))
    curves: ClassVar[Choices] = tuple(product(SOLVERS, (4, 12)))

    weather: Refiner | AreaWeather
    curve: FitNet  # to the series' own unit

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        refinement = cls.refinement(examples)
        weather = refinement.refiner if refinement else AreaWeather.fit(examples)
        x = as_table(refinement.out_of_fold) if refinement else _inputs(weather, examples)
        rows = sample(replace(examples, x=x), MAX_ROWS)
        actual, is_validation = rows.anchor + rows.scale * rows.y, validation_rows(rows)
        curves = (
            FitNet.fit(rows.x, actual, rows.weight, is_validation, units, solver)
            for solver, units in cls.curves
        )
        return cls(weather, min(curves, key=lambda curve: curve.error))

    @classmethod
    def refinement(cls, examples: Examples) -> Refinement | None:
        """Fits the first stage alone. None if the series does not measure its wind speed."""
        if not _has_anemometer(examples):
            return None
        refiner = Refiner.fit(examples, cls.refiners)
        return Refinement(refiner, refiner.out_of_fold(examples))

    def predict(self, examples: Examples) -> Floats:
        return (self.curve(_inputs(self.weather, examples)) - examples.anchor) / examples.scale

    @property
    def area(self) -> AreaWeather:
        return self.weather.area if isinstance(self.weather, Refiner) else self.weather

    @classmethod
    def suits(cls, examples: Examples) -> bool:
        return _has_anemometer(examples) and bool(examples.context.weather_forecasts.vintages)

    @classmethod
    def quick(cls) -> type[Estimator]:
        return QuickTwoStage


@stable_id("QuickTwoStage")
class QuickTwoStage(TwoStage):
    """Without the hyperparameter search: each stage uses the algorithm that was best in the study."""

    refiners = (DEFAULT_CHOICE,)
    curves = (("bayesian_regularisation", 8),)


def _has_anemometer(examples: Examples) -> bool:
    return any(map(is_speed, sensor_readings(examples)))


def _inputs(weather: Refiner | AreaWeather, examples: Examples) -> Floats:
    return as_table(weather.predict(examples)) if isinstance(weather, Refiner) else weather(examples)
