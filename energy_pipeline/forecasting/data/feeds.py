"""Forecasts of weather and generation that feed the forecast of demand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import Vintages, WeatherForecasts, WeatherKey
from energy_pipeline.site.series import Kind

FEEDING: tuple[Kind, ...] = ("sensor", "solar")
FED: tuple[Kind, ...] = ("demand", "net")


@dataclass(frozen=True)
class Upstream:
    """The sensor and solar series at one cutoff. A feed may fit only on what was known then."""

    cutoff: int
    timeline: Timeline
    weather_forecasts: WeatherForecasts
    histories: Mapping[str, History]
    # By series: out-of-fold predictions before the cutoff, and issued forecasts after it.
    forecasts: Mapping[str, Vintages]


class Feed(Protocol):
    """Turns upstream forecasts into extra weather quantities. It is pickled, and goes into cache keys."""

    def __call__(self, upstream: Upstream) -> dict[WeatherKey, Vintages]: ...

    def as_of(self, moment: int) -> Self:
        """This feed without what it learnt after `moment`, so later data changes no earlier model's hash."""
