"""Turning questions into examples, the same way in fitting and in forecasting."""

from dataclasses import dataclass, field, replace

import numpy as np

from energy_pipeline.forecast.data.arrays import Flags, Ints, take
from energy_pipeline.forecast.data.examples import Examples, ForecastContext
from energy_pipeline.forecast.data.history import History
from energy_pipeline.forecast.data.index import ForecastIndex
from energy_pipeline.forecast.features.demand import DEMAND
from energy_pipeline.forecast.features.feature_set import Features, FeatureSet, FeatureSources
from energy_pipeline.forecast.features.past import PastReadings
from energy_pipeline.forecast.features.series_weather import Places, SeriesWeather
from energy_pipeline.forecast.features.solar import SOLAR
from energy_pipeline.forecast.features.temperature import TEMPERATURE
from energy_pipeline.forecast.features.wind import WIND
from energy_pipeline.forecast.networks.refiner import Refiner, with_refined
from energy_pipeline.stable_ids import stable_id

LATE_HOURS = 2
FEATURE_SETS = {"solar": SOLAR, "wind": WIND, "sensor": TEMPERATURE}


def feature_set_of(history: History) -> FeatureSet:
    return FEATURE_SETS.get(history.kind, DEMAND)


def look_back(context: ForecastContext, index: ForecastIndex) -> PastReadings:
    """Its intervals are numbered from the backdrop's `first`."""
    history, first = context.history, context.first
    timeline = context.timeline.since(first)
    clock = timeline.local if feature_set_of(history).follows_people else timeline.steady
    due = PastReadings(
        timeline, clock, context.values[first:], history.last(index.issued) - first, index.target - first
    )
    # A file that comes a little after the issue is normal, and the reading before it is nearly as good.
    return replace(
        due, last=np.where((due.silent_hours < LATE_HOURS) & (due.newest >= 0), due.newest, due.last)
    )


@dataclass(frozen=True)
class Encoded:
    examples: Examples  # with NaN for an unknown input
    inputs: Features
    past: PastReadings
    sky: SeriesWeather

    def blind(self) -> Flags:
        """The rows that lack the weather which their kind of series cannot do without."""
        needs = feature_set_of(self.examples.context.history).needs
        return self.sky.missing([q for q in map(self.sky.places.highest, needs) if q])


@stable_id("Encoder")
@dataclass(frozen=True)
class Encoder:
    """What is settled at the cutoff, before any model is fitted."""

    size: float
    places: Places
    clusters: Ints = field(default_factory=lambda: np.zeros((12, 7), int))  # by month and weekday
    nowcast: bool = False
    refiner: Refiner | None = None

    def __call__(self, context: ForecastContext, index: ForecastIndex) -> Encoded:
        timeline, past = context.timeline, look_back(context, index)
        sky = SeriesWeather(timeline, context.weather_forecasts, self.places, index, context.first)
        noon = np.clip(past.clock.interval[:, timeline.steps(12)] + context.first, 0, len(timeline) - 1)
        cluster_of_day = self.clusters[timeline.month[noon], timeline.weekday[noon]]
        inputs = feature_set_of(context.history).inputs(
            FeatureSources(past, sky, self.size, cluster_of_day, self.nowcast)
        )

        hours_ahead, cluster = index.hours_ahead(timeline), cluster_of_day[past.clock.day[past.target]]
        # The size is the same in each of a series' rows. It lets a pooled model tell the series apart.
        place = {"horizon": hours_ahead, "cluster": cluster, "cluster:size": np.full(len(index), self.size)}
        columns = inputs.setting | place | inputs.readings | inputs.weather
        y = (take(context.values, index.target) - inputs.anchor) / inputs.scale
        examples = Examples(
            names=tuple(columns),
            x=np.array(list(columns.values()), np.float32).T,
            y=y,
            weight=np.isfinite(y).astype(float),
            anchor=inputs.anchor,
            scale=inputs.scale,
            issued=index.issued,
            last=past.last + context.first,
            target=index.target,
            hours_ahead=hours_ahead,
            hour=past.slot // timeline.steps(1),
            cluster=cluster,
            series=np.zeros(len(index), int),
            context=context,
        )
        if self.refiner:
            examples = with_refined(examples, self.refiner.predict(examples))
        return Encoded(examples, inputs, past, sky)
