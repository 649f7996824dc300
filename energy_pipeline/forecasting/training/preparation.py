"""What comes before a series' model selection: its hindcast, clusters and features."""

from dataclasses import dataclass, replace

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.arrays import Floats, first_known
from energy_pipeline.forecasting.data.examples import (
    FOLDS,
    NAIVE_COLUMNS,
    PRIOR_WIDTH,
    Examples,
    ForecastContext,
    feature_of,
)
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import at_levels
from energy_pipeline.forecasting.features.encoder import Encoded, Encoder, feature_set_of
from energy_pipeline.forecasting.features.fallback import is_night
from energy_pipeline.forecasting.features.response import WeatherResponse
from energy_pipeline.forecasting.features.series_weather import Places, SeriesWeather
from energy_pipeline.forecasting.networks.refiner import Refinement, as_columns, with_refined
from energy_pipeline.forecasting.prior.inputs import LEVELS
from energy_pipeline.forecasting.training.clustering import Clusters, find_clusters
from energy_pipeline.forecasting.training.feature_selection import select_features
from energy_pipeline.site.forecasts import ForecastSettings

MIN_DAYS = 10
TOO_LITTLE_HISTORY = "too little history"
YOUNG_DAYS = 90
TRAINING_WINDOW_DAYS = 3 * 365 + 1
THINNING = (
    10  # adjacent rows are nearly alike, so a lean model samples ten times the issues and 10% of their rows
)
HALF_LIFE_DAYS = 730  # of a row's weight
# Rows from the time of year that the model will serve count up to four times.
SEASON_BONUS, SEASON_DAYS, SERVING_DAYS, YEAR_DAYS = 3, 45, 30, 365.25


class NothingToLearn(Exception):
    """The series gets the fallback. The message says why."""


@dataclass(frozen=True)
class Prepared:
    encoder: Encoder
    clusters: Clusters
    examples: Examples  # with every candidate feature
    fill: Floats  # by column, for an unknown value
    readings: tuple[str, ...]  # the columns that rest on the series' own readings ...
    weather: tuple[str, ...]  # ... and on the weather
    importance: dict[str, float]  # of the selected features

    @property
    def selected(self) -> Examples:
        wanted = {*self.importance, *NAIVE_COLUMNS}
        return self.examples.with_columns(
            [n for n in self.examples.names if feature_of(n) in self.importance or n in wanted]
        )


def cluster_series(
    context: ForecastContext, forecast: ForecastSettings, zone: str, max_rows: int
) -> Clusters:
    """The groups of months and weekdays on which the series behaves alike. Raises NothingToLearn."""
    encoder, index = _hindcast(context, forecast, zone, max_rows, lean=False)
    weekdays = feature_set_of(context.history).follows_people
    return find_clusters(_weighted(encoder(context, index)), weekdays=weekdays)


def prepare(
    context: ForecastContext,
    forecast: ForecastSettings,
    zone: str,
    max_rows: int,
    clusters: Clusters,
    refinement: Refinement | None = None,
    *,
    lean: bool = False,
    with_prior: bool = False,
) -> Prepared:
    """The examples that candidates are fitted on, with the features selected. Raises NothingToLearn.

    `with_prior` makes them start from the prior also where they otherwise would not.
    """
    encoder, index = _hindcast(context, forecast, zone, max_rows, lean=lean)
    with_prior = with_prior or _starts_from_prior(context, forecast, lean)
    encoder = replace(encoder, clusters=clusters.labels, with_prior=with_prior)
    if feature_set_of(context.history).follows_people:
        weather_of = SeriesWeather(context.timeline, context.weather_forecasts, encoder.places, index)
        encoder = replace(encoder, response=WeatherResponse.fit(context.values, weather_of))
    encoded = encoder(context, index)
    examples, inputs = _weighted(encoded), encoded.inputs
    weather = tuple(inputs.weather)
    if refinement:
        encoder = replace(encoder, refiner=refinement.refiner)
        examples = with_refined(examples, refinement.out_of_fold)
        weather += tuple(as_columns(refinement.out_of_fold))
    fill = _column_medians(examples.usable().x)
    examples = filled(examples, fill)
    kept = {
        feature_of(name)
        for name in (*inputs.setting, "horizon", "cluster", *(inputs.readings if lean else ()))
    }
    importance = select_features(examples, kept)
    return Prepared(encoder, clusters, examples, fill, tuple(inputs.readings), weather, importance)


def _starts_from_prior(context: ForecastContext, forecast: ForecastSettings, lean: bool) -> bool:
    """Given some months, a turbine and a nowcast do better without it. A lean model has no time for it."""
    kind, days = context.history.kind, np.isfinite(context.values).sum() / context.timeline.steps(24)
    return kind != "sensor" and bool(days < YOUNG_DAYS or not (kind == "wind" or forecast.is_nowcast or lean))


def _hindcast(
    context: ForecastContext, forecast: ForecastSettings, zone: str, max_rows: int, *, lean: bool
) -> tuple[Encoder, ForecastIndex]:
    """The past issues to learn from, and an encoder for them that has no clusters yet."""
    timeline, values = context.timeline, context.values
    measured = np.isfinite(values)
    span = len(np.trim_zeros(measured))  # of which a day may be missing or masked
    if measured.sum() < (MIN_DAYS - 1) * timeline.steps(24) or span < MIN_DAYS * timeline.steps(24):
        raise NothingToLearn(TOO_LITTLE_HISTORY)
    measured &= timeline.date > timeline.date[measured][-1] - TRAINING_WINDOW_DAYS
    if np.ptp(values[measured]) == 0:
        raise NothingToLearn("constant readings")

    index = ForecastIndex.hindcast(forecast, zone, timeline, measured, max_rows * (THINNING if lean else 1))
    index = index.thinned(max_rows) if lean else index
    index = index[timeline.time(index.target) < context.cutoff]
    known = index[measured[index.target]]
    if not len(known):
        raise NothingToLearn(TOO_LITTLE_HISTORY)
    places = Places.choose(context.history.place, context.weather_forecasts, known, values[known.target])
    return Encoder(
        _size(context, values[measured]), places, nowcast=forecast.is_nowcast, holidays_as_sundays=True
    ), index


def filled(examples: Examples, fill: Floats) -> Examples:
    """Where a meter has been silent for too long for the prior, its usual width stands in."""
    examples = replace(examples, x=np.where(np.isfinite(examples.x), examples.x, fill))
    if examples.prior_quantiles is None or np.isfinite(examples.prior_quantiles).all():
        return examples
    usual = at_levels(examples.column(PRIOR_WIDTH)[:, None] * [-0.5, 0.5], np.array([0.1, 0.9]), LEVELS)
    return replace(examples, prior_quantiles=first_known(examples.prior_quantiles, usual))


def _size(context: ForecastContext, values: Floats) -> float:
    magnitude = np.abs(values)
    usual = (
        magnitude.mean() if feature_set_of(context.history).follows_people else np.quantile(magnitude, 0.995)
    )
    return float(usual or magnitude.max())


def _weighted(encoded: Encoded) -> Examples:
    """Recent rows get more weight. A solar night, and a row without the weather it needs, get none."""
    examples = encoded.examples
    feature_set, age = (
        feature_set_of(examples.context.history),
        (examples.context.cutoff - examples.issued) / DAY_SECONDS,
    )
    weight = examples.weight * 0.5 ** ((age - age.min()) / HALF_LIFE_DAYS)
    weight *= ~is_night(examples.context, encoded.past) & ~encoded.lacks_weather()
    if feature_set.seasonal:
        apart = (age + SERVING_DAYS / 2 + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2
        weight *= 1 + SEASON_BONUS * np.exp(-((apart / SEASON_DAYS) ** 2) / 2)
    if not feature_set.follows_people:
        # A plant's rows are weighted by their scale, so that an error at dusk counts less than one at noon.
        weight *= np.nan_to_num(examples.scale / np.nanmax(examples.scale)) ** 2
    has_anchor = np.isfinite(examples.anchor + examples.scale) & (encoded.past.newest >= 0)
    examples = replace(examples, weight=weight)[has_anchor]
    usable = examples.usable()
    if not all((usable.folds() == fold).any() and usable.apart_from(fold).any() for fold in range(FOLDS)):
        raise NothingToLearn(TOO_LITTLE_HISTORY)
    return examples


def _column_medians(x: Floats) -> Floats:
    sample = np.sort(x[:: 1 + len(x) // 4000], axis=0)
    middle = np.take_along_axis(sample, np.isfinite(sample).sum(axis=0)[None] // 2, axis=0)[0]
    return np.nan_to_num(middle)
