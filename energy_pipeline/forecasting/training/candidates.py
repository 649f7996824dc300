"""What `effort` and `models` in site.yaml mean for a series' model selection."""

from dataclasses import dataclass, replace
from typing import Self

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.data.model_names import BLEND, PROFILE, REGIONAL, SUM
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.corrections import BiasCorrection, WeatherSupportVectors
from energy_pipeline.forecasting.models.plugins import Plugin, find_plugin, installed_names
from energy_pipeline.forecasting.models.quantile_forest import QuantileForest
from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.forecasting.training.pooling import POOLED
from energy_pipeline.site.modelling import Effort
from energy_pipeline.site.series import Series
from energy_pipeline.site.settings import Site
from energy_pipeline.stable_ids import stable_id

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
# What the tables call forecasts that no candidate made. No plugin may take these names.
RESERVED_NAMES = (BLEND, PROFILE, REGIONAL, SUM)
MAX_ROWS = {"fast": 25_000, "standard": 50_000, "thorough": 80_000}
# More series of a kind than this each get a small model of their own. One pooled model would be no
# quicker, and it is worse: every home has its own habits and appliances.
LEAN_ABOVE_SERIES, LEAN_ROWS = 48, 20_000


@stable_id("Lineup")
@dataclass(frozen=True)
class Candidates:
    effort: Effort = "standard"
    named: tuple[str, ...] | None = None  # the operator's own choice, of which none is dropped early
    sensor: bool = False
    lean: bool = False  # small models, on a sample of the rows, without clusters or a pool

    @classmethod
    def of(cls, site: Site, series: Series) -> "Candidates":
        named, sensor = series.models or (None if series.effort else site.models), series.kind == "sensor"
        try:
            found = [look_up_model(name, sensor=sensor) for name in dict.fromkeys(named or ())]
        except InputError as error:
            raise InputError(f"{site.file}: {error}") from error.__cause__
        effort, plugins = series.effort or site.effort, tuple(filter(None, found))
        if plugins:
            return CandidatesWithPlugins(effort, named, sensor, plugins=plugins)
        return cls(effort, named, sensor)

    def for_group_size(self, alike: int) -> Self:
        """For each of that many similar series. What the operator asked for by name is never made lean."""
        cut = alike > LEAN_ABOVE_SERIES and self.effort != "thorough" and not (self.named or self.sensor)
        return replace(self, lean=cut)

    @property
    def names(self) -> tuple[str, ...]:
        usual = (SENSOR_CANDIDATES if self.sensor else CANDIDATES)[self.effort]
        return self.named or tuple(name for name in usual if not (self.lean and name == POOLED))

    @property
    def max_rows(self) -> int:
        return LEAN_ROWS if self.lean else MAX_ROWS[self.effort]

    @property
    def screens(self) -> bool:
        """Whether a screening drops the worst candidates before cross-validation."""
        return self.effort == "thorough" and not self.named

    @property
    def has_networks(self) -> bool:
        return any(model.network for model in self._listed())

    def models(self, examples: Examples, *, networks: bool) -> list[type[Estimator]]:
        listed = self._listed()
        listed = listed if self.effort == "thorough" else [model.quick() for model in listed]
        listed = [model.lean() for model in listed] if self.lean else listed
        return [
            model for model in listed if model.network == networks and (self.named or model.suits(examples))
        ]

    def _listed(self) -> list[type[Estimator]]:
        known = SENSOR_MODELS if self.sensor else MODELS
        return [known[name] for name in dict.fromkeys(self.names) if name in known]


@stable_id("CandidatesWithPlugins")
@dataclass(frozen=True)
class CandidatesWithPlugins(Candidates):
    """A class of its own, so that the cache keys of sites without plugins have no trace of them."""

    plugins: tuple[Plugin, ...] = ()

    def _listed(self) -> list[type[Estimator]]:
        return super()._listed() + [plugin.model() for plugin in self.plugins]


def look_up_model(name: str, *, sensor: bool) -> Plugin | None:
    """The plugin of that name, or None for a built-in model. Raises InputError if it is neither."""
    plugin = find_plugin(name, built_in=name in (*SENSOR_MODELS, POOLED, *RESERVED_NAMES))
    built_in = Candidates("thorough", sensor=sensor).names
    if plugin or name in built_in:
        return plugin
    if name in SENSOR_MODELS:
        raise InputError(f'the model "{name}" is only for series of the kind sensor.')
    raise InputError(f'no model is named "{name}". {suggest(name, {*built_in, *installed_names()})}')
