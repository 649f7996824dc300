"""Turns a forecast index into examples, the same way in training and in forecasting."""

from dataclasses import dataclass, field, replace

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints, take
from energy_pipeline.forecasting.data.examples import PRIOR_MEDIAN, PRIOR_WIDTH, Examples, ForecastContext
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.features.demand import DEMAND
from energy_pipeline.forecasting.features.feature_set import Columns, Features, FeatureSet, FeatureSources
from energy_pipeline.forecasting.features.past import PastReadings
from energy_pipeline.forecasting.features.response import WeatherEffect, WeatherResponse
from energy_pipeline.forecasting.features.series_weather import Places, SeriesWeather
from energy_pipeline.forecasting.features.solar import SOLAR
from energy_pipeline.forecasting.features.temperature import TEMPERATURE
from energy_pipeline.forecasting.features.wind import WIND
from energy_pipeline.forecasting.networks.refiner import Refiner, with_refined
from energy_pipeline.forecasting.prior.forecast import prior_forecast
from energy_pipeline.forecasting.prior.inputs import LEVELS
from energy_pipeline.stable_ids import stable_id

LATE_HOURS = 2  # readings that are this much overdue count as late
FEATURE_SETS = {"solar": SOLAR, "wind": WIND, "sensor": TEMPERATURE}


def feature_set_of(history: History) -> FeatureSet:
    return FEATURE_SETS.get(history.kind, DEMAND)


def look_back(context: ForecastContext, index: ForecastIndex) -> PastReadings:
    """The readings that each row of `index` may use. Intervals are renumbered from `context.first`."""
    history, first = context.history, context.first
    timeline = context.timeline.between(first, len(context.timeline))
    clock = timeline.local if feature_set_of(history).follows_people else timeline.fixed_offset
    due = PastReadings(
        timeline, clock, context.values[first:], history.last(index.issued) - first, index.target - first
    )
    # A file that comes a little after the issue is normal, and the reading before it is nearly as good.
    return replace(
        due, last=np.where((due.overdue_hours < LATE_HOURS) & (due.newest >= 0), due.newest, due.last)
    )


@dataclass(frozen=True)
class Encoded:
    """Examples, with the features, readings and weather that they were built from."""

    examples: Examples  # with NaN for an unknown feature
    inputs: Features
    past: PastReadings
    weather: SeriesWeather

    def lacks_weather(self) -> Flags:
        """The rows that lack the weather which their feature set requires."""
        required_weather = feature_set_of(self.examples.context.history).required_weather
        return self.weather.missing([q for q in map(self.weather.places.highest, required_weather) if q])


@stable_id("Encoder")
@dataclass(frozen=True)
class Encoder:
    """Builds examples. Its fields are fixed at the cutoff, before any model is fitted."""

    size: float  # the series' usual magnitude, in its own unit
    places: Places
    clusters: Ints = field(default_factory=lambda: np.zeros((12, 7), int))  # by month and weekday
    nowcast: bool = False
    refiner: Refiner | None = None
    response: WeatherResponse | None = None
    with_prior: bool = False  # whether the prior's forecast is the anchor
    holidays_as_sundays: bool = False  # false only in models that an earlier release fitted

    def __call__(self, context: ForecastContext, index: ForecastIndex) -> Encoded:
        timeline = context.timeline
        past = replace(look_back(context, index), holidays_as_sundays=self.holidays_as_sundays)
        weather = SeriesWeather(timeline, context.weather_forecasts, self.places, index, context.first)
        cluster_of_day = self.clusters[past.timeline.month[past.noon], past.routine_of_day]
        effect = self.response.effect(past, weather) if self.response else None
        mean, quantiles = _prior(context, index, effect) if self.with_prior else (np.nan, None)
        features = feature_set_of(context.history).build(
            FeatureSources(past, weather, self.size, cluster_of_day, self.nowcast, effect, mean)
        )
        if quantiles is not None:
            quantiles = ((quantiles - features.anchor[:, None]) / features.scale[:, None]).astype(np.float32)
            features = replace(features, setting=features.setting | _spread_of(quantiles))

        hours_ahead, cluster = index.hours_ahead(timeline), cluster_of_day[past.clock.day[past.target]]
        # The size is the same in each of a series' rows. It lets a pooled model tell the series apart.
        position = {
            "horizon": hours_ahead,
            "cluster": cluster,
            "cluster:size": np.full(len(index), self.size),
        }
        columns = features.setting | position | features.readings | features.weather
        y = (take(context.values, index.target) - features.anchor) / features.scale
        examples = Examples(
            names=tuple(columns),
            x=np.array(list(columns.values()), np.float32).T,
            y=y,
            weight=np.isfinite(y).astype(float),
            anchor=features.anchor,
            scale=features.scale,
            issued=index.issued,
            last=past.last + context.first,
            target=index.target,
            hours_ahead=hours_ahead,
            hour=past.slot // timeline.steps(1),
            cluster=cluster,
            series=np.zeros(len(index), int),
            context=context,
            prior_quantiles=quantiles,
        )
        if self.refiner:
            examples = with_refined(examples, self.refiner.predict(examples))
        return Encoded(examples, features, past, weather)


def _prior(
    context: ForecastContext, index: ForecastIndex, effect: WeatherEffect | None
) -> tuple[Floats, Floats]:
    """The weather's effect rests on years, and the prior sees weeks. So the prior forecasts what is left."""
    if not effect:
        return prior_forecast(context, index)
    left = context.values - np.concatenate([np.zeros(context.first), effect.before])
    mean, quantiles = prior_forecast(replace(context, values=left), index)
    return mean + effect.ahead, quantiles + effect.ahead[:, None]


def _spread_of(prior_quantiles: Floats) -> Columns:
    low, median, high = (prior_quantiles[:, np.searchsorted(LEVELS, level)] for level in (0.1, 0.5, 0.9))
    return {PRIOR_MEDIAN: median, PRIOR_WIDTH: high - low}
