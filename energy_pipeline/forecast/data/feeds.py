"""Forecasts of weather and generation that feed the forecast of demand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

from energy_pipeline.forecast.data.history import History
from energy_pipeline.forecast.data.timeline import Timeline
from energy_pipeline.forecast.data.weather import Vintages, WeatherForecasts, WeatherKey
from energy_pipeline.site.series import Kind

FEEDING: tuple[Kind, ...] = ("sensor", "solar")
FED: tuple[Kind, ...] = ("demand", "net")


@dataclass(frozen=True)
class Upstream:
    """The feeding series at one cutoff. Whatever a feed fits, it fits on what was known then."""

    cutoff: int
    timeline: Timeline
    weather_forecasts: WeatherForecasts
    histories: Mapping[str, History]
    forecasts: Mapping[
        str, Vintages
    ]  # known from their issue: out-of-fold before the cutoff, as issued after


class Feed(Protocol):
    """Turns upstream forecasts into more weather. It is pickled, and goes into cache keys."""

    def __call__(self, upstream: Upstream) -> dict[WeatherKey, Vintages]: ...

    def as_of(self, moment: int) -> Self:
        """Without what it has learnt since, so that later data changes no earlier model's hash."""
