"""What `effort` and `models` in site.yaml mean for a series' model selection."""

from dataclasses import dataclass, replace
from typing import Self

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.data.model_names import BLEND, PRETRAINED, PRIOR, PROFILE, REGIONAL, SUM
from energy_pipeline.forecasting.models.chronos import PretrainedSource
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.corrections import BiasCorrection, WeatherSupportVectors
from energy_pipeline.forecasting.models.plugins import Plugin, find_plugin, installed_names
from energy_pipeline.forecasting.models.quantile_forest import QuantileForest
from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.forecasting.models.series_model import SeriesModel
from energy_pipeline.forecasting.training.pooling import POOLED
from energy_pipeline.site.modelling import Effort
from energy_pipeline.site.series import Series
from energy_pipeline.site.settings import Site
from energy_pipeline.stable_ids import stable_id

CANDIDATES = {
    "fast": ("naive", PRIOR, "linear"),
    "standard": ("naive", PRIOR, "linear", "lightgbm", "quantile_network", "linear_per_cell", POOLED),
    "thorough": (*MODELS, POOLED),
}
SENSOR_MODELS = {name: model for name, model in MODELS.items() if name != PRIOR} | {
    model.name: model for model in (BiasCorrection, WeatherSupportVectors, QuantileForest)
}
SENSOR_CANDIDATES = {
    "fast": ("bias_correction", "linear"),
    "standard": ("bias_correction", "linear", "svr", "quantile_forest"),
    "thorough": (*SENSOR_MODELS, POOLED),
}
# What the tables call forecasts that no candidate made. No plugin may take these names.
RESERVED_NAMES = (BLEND, PRETRAINED, PROFILE, REGIONAL, SUM)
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
    wind: bool = False  # turbines share their weather, so a pool learns little; nor does a linear fit
    plugins: tuple[Plugin, ...] = ()  # the estimators among them
    series_models: tuple[Plugin | PretrainedSource, ...] = ()

    @classmethod
    def of(cls, site: Site, series: Series) -> "Candidates":
        named, sensor = series.models or (None if series.effort else site.models), series.kind == "sensor"
        try:
            found = [look_up_model(name, sensor=sensor) for name in dict.fromkeys(named or ())]
        except InputError as error:
            raise InputError(f"{site.file}: {error}") from error.__cause__
        if PRETRAINED in (named or ()) and not site.pretrained:
            raise InputError(f'{site.file}: the model "{PRETRAINED}" needs the key  pretrained: true')
        plugins = [plugin for plugin in found if plugin]
        of_series = [plugin for plugin in plugins if issubclass(plugin.model(), SeriesModel)]
        pretrained = (
            [PretrainedSource.of(site)]
            if site.pretrained and (not sensor or PRETRAINED in (named or ()))
            else []
        )
        estimators = tuple(plugin for plugin in plugins if plugin not in of_series)
        effort, wind = series.effort or site.effort, series.kind == "wind"
        return cls(effort, named, sensor, False, wind, estimators, (*of_series, *pretrained))

    def for_series(self, *, is_part: bool, is_nowcast: bool) -> Self:
        """Without the slow series models for a part, which follows its whole, and for a nowcast."""
        is_asked = self.has_only_series_models or not is_nowcast
        return self if is_asked and not is_part else replace(self, series_models=())

    @property
    def has_only_series_models(self) -> bool:
        return bool(self.named) and not self._listed() and POOLED not in self.names

    def for_group_size(self, alike: int) -> Self:
        """For each of that many similar series. What the operator asked for by name is never made lean."""
        cut = alike > LEAN_ABOVE_SERIES and self.effort != "thorough" and not (self.named or self.sensor)
        return replace(self, lean=cut)

    @property
    def names(self) -> tuple[str, ...]:
        usual = (SENSOR_CANDIDATES if self.sensor else CANDIDATES)[self.effort]
        too_slow = (
            (POOLED, "quantile_network", "linear_per_cell")
            if self.lean
            else (POOLED, "linear_per_cell")
            if self.wind
            else ()
        )
        return self.named or tuple(
            name for name in usual if name not in too_slow or self.effort == "thorough"
        )

    @property
    def max_rows(self) -> int:
        return LEAN_ROWS if self.lean else MAX_ROWS[self.effort]

    @property
    def screens(self) -> bool:
        """Whether a screening drops the worst candidates before cross-validation."""
        return self.effort == "thorough" and not self.named

    @property
    def has_networks(self) -> bool:
        """Whether there is work for the GPU queue."""
        return bool(self.series_models) or any(model.network for model in self._listed())

    def models(self, examples: Examples, *, networks: bool) -> list[type[Estimator]]:
        listed = self._listed()
        listed = listed if self.effort == "thorough" else [model.quick() for model in listed]
        listed = [model.lean() for model in listed] if self.lean else listed
        return [
            model for model in listed if model.network == networks and (self.named or model.suits(examples))
        ]

    def _listed(self) -> list[type[Estimator]]:
        known = SENSOR_MODELS if self.sensor else MODELS
        plugins = [model for plugin in self.plugins if issubclass(model := plugin.model(), Estimator)]
        return [known[name] for name in dict.fromkeys(self.names) if name in known] + plugins


def look_up_model(name: str, *, sensor: bool) -> Plugin | None:
    """The plugin of that name, or None for a built-in model. Raises InputError if it is neither."""
    plugin = find_plugin(name, built_in=name in (*MODELS, *SENSOR_MODELS, POOLED, *RESERVED_NAMES))
    built_in = (*Candidates("thorough", sensor=sensor).names, PRETRAINED)
    if plugin or name in built_in:
        return plugin
    if name == PRIOR:
        raise InputError(f'the model "{name}" is not for series of the kind sensor.')
    if name in SENSOR_MODELS:
        raise InputError(f'the model "{name}" is only for series of the kind sensor.')
    raise InputError(f'no model is named "{name}". {suggest(name, {*built_in, *installed_names()})}')
