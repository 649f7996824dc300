"""What `effort` and `models` in site.yaml mean for a series' contest."""

from dataclasses import dataclass
from typing import Self

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.forecast.examples import Examples
from energy_pipeline.forecast.models.contract import Estimator
from energy_pipeline.forecast.models.corrections import BiasCorrection, WeatherSupportVectors
from energy_pipeline.forecast.models.quantile_forest import QuantileForest
from energy_pipeline.forecast.models.registry import MODELS
from energy_pipeline.forecast.pooling import POOLED
from energy_pipeline.site.modelling import Effort
from energy_pipeline.site.series import Series
from energy_pipeline.site.settings import Site

CANDIDATES = {
    "fast": ("naive", "linear"),
    "standard": ("naive", "linear", "lightgbm", POOLED),
    "thorough": (*MODELS, POOLED),
}
SENSOR_MODELS = MODELS | {
    model.name: model for model in (BiasCorrection, WeatherSupportVectors, QuantileForest)
}
SENSOR_CANDIDATES = {
    "fast": ("bias_correction", "linear"),
    "standard": ("bias_correction", "linear", "svr", "quantile_forest"),
    "thorough": (*SENSOR_MODELS, POOLED),
}
MOST_ROWS = {"fast": 25_000, "standard": 50_000, "thorough": 80_000}


@dataclass(frozen=True)
class Lineup:
    effort: Effort = "standard"
    named: tuple[str, ...] | None = None  # the operator's own choice, of which none is dropped early
    sensor: bool = False

    @classmethod
    def of(cls, site: Site, series: Series) -> Self:
        named, sensor = series.models or (None if series.effort else site.models), series.kind == "sensor"
        known = cls("thorough", sensor=sensor).names
        for name in named or ():
            if name not in known:
                raise InputError(f'{site.file}: no model is named "{name}". {suggest(name, known)}')
        return cls(series.effort or site.effort, named, sensor)

    @property
    def names(self) -> tuple[str, ...]:
        return self.named or (SENSOR_CANDIDATES if self.sensor else CANDIDATES)[self.effort]

    @property
    def most_rows(self) -> int:
        return MOST_ROWS[self.effort]

    @property
    def has_heat(self) -> bool:
        """Whether hopeless candidates are dropped before the contest."""
        return self.effort == "thorough" and not self.named

    @property
    def has_networks(self) -> bool:
        return any(MODELS[name].network for name in self.names if name in MODELS)

    def models(self, examples: Examples, *, networks: bool) -> list[type[Estimator]]:
        known = SENSOR_MODELS if self.sensor else MODELS
        listed = [known[name] for name in dict.fromkeys(self.names) if name in known]
        listed = listed if self.effort == "thorough" else [model.quick() for model in listed]
        return [
            model for model in listed if model.network == networks and (self.named or model.suits(examples))
        ]
