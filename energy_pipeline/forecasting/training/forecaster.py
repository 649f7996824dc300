"""All that is fitted for one series at one cutoff."""

import fnmatch
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from energy_pipeline.forecasting.calibration.error_forest import ErrorForest
from energy_pipeline.forecasting.calibration.quantile_blend import QuantileBlend
from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints, uniform_hash
from energy_pipeline.forecasting.data.examples import PRIOR_MEDIAN, PRIOR_WIDTH, Examples
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import Vintages
from energy_pipeline.forecasting.features.encoder import Encoder, feature_set_of
from energy_pipeline.forecasting.training.clustering import Clusters
from energy_pipeline.forecasting.training.model_selection import Ensemble
from energy_pipeline.forecasting.training.preparation import TOO_LITTLE_HISTORY
from energy_pipeline.stable_ids import stable_id

LEAN_MONITORED = 24  # intervals a day


@stable_id("Trail")
@dataclass(frozen=True)
class OutOfFoldPredictions:
    """Out-of-fold forecasts of the hindcast's issues, in the series' own unit. Times are epoch seconds."""

    issued: Ints
    starts: Ints
    mean: Floats
    error: Floats  # NaN where nothing clean was measured
    width: Floats  # of the 80% interval

    def as_vintages(self, timeline: Timeline) -> Vintages:
        """The means in the form of a weather forecast, each known from its issue."""
        return Vintages.of(timeline.index(self.starts), self.issued, self.mean)


@stable_id("Forecaster", hindcast="trail", mean_normalised_error="usual_miss")
@dataclass(frozen=True)
class Forecaster:
    """A series' fitted encoder, ensemble and interval model."""

    encoder: Encoder
    columns: tuple[str, ...]
    fill: Floats  # by column, for an unknown value
    ensemble: Ensemble
    errors: ErrorForest
    mean_normalised_error: float  # the mean normalised error in training; see drift.normalised_errors
    without_readings: Floats  # by horizon band: the factor on the interval's width when readings are late
    without_weather: Floats  # the same, when the weather is missing
    availability: float  # the share of its possible energy that the plant has not lost to its usual stops
    lowest: float  # the 0.1% quantile of the readings, or 0 if that is positive
    hindcast: OutOfFoldPredictions
    lean: bool = False  # see Candidates.lean; if so, only a sample of the errors adjusts the intervals
    blend: QuantileBlend | None = None  # without it, the forest alone gives the quantiles
    series_shares: dict[str, float] = field(default_factory=dict)  # by series model

    def error_quantiles(self, examples: Examples, prediction: Floats, levels: Levels) -> Floats:
        """By row and level, in the unit of the examples' `y`."""
        by_forest = self.errors(error_predictors(examples, prediction, blended=bool(self.blend)))
        return self.blend(examples, prediction, by_forest, levels) if self.blend else by_forest

    def monitored_share(self, timeline: Timeline) -> float:
        """The share of intervals whose errors adjust the width of later forecasts."""
        return min(1.0, LEAN_MONITORED / timeline.steps(24)) if self.lean else 1.0

    def is_monitored(self, timeline: Timeline, index: ForecastIndex) -> Flags:
        """Whether each row's target is in that share, and its issue among the monitored ones."""
        is_sampled = uniform_hash(index.issued) <= index.monitored_issues
        return is_sampled & (uniform_hash(timeline.time(index.target)) <= self.monitored_share(timeline))


@stable_id("Summary")
@dataclass(frozen=True)
class FitSummary:
    """What the tables and the report say about a fit."""

    examples: int = 0
    nrmse: float | None = None
    fallback: str | None = None
    clusters: Clusters = field(default_factory=Clusters.single)
    inputs: dict[str, float | None] = field(default_factory=dict)  # importance, or None if not selected
    # By candidate: NRMSE, or None if screened out.
    scores: dict[str, float | None] = field(default_factory=dict)
    won: dict[str, float] = field(default_factory=dict)  # by candidate: the share of cells that it won
    cells: tuple[int, ...] = ()  # those that had rows


@stable_id("Fit")
@dataclass(frozen=True)
class Fit:
    """The content of a model file."""

    summary: FitSummary
    forecaster: Forecaster | None = None


UNFITTED = Fit(FitSummary(fallback=TOO_LITTLE_HISTORY))


@lru_cache(maxsize=64)  # most series of a kind have the same columns
def _matching(names: tuple[str, ...], patterns: tuple[str, ...]) -> list[str]:
    return [name for pattern in patterns for name in fnmatch.filter(names, pattern)]


def error_predictors(examples: Examples, prediction: Floats, *, blended: bool) -> Floats:
    """The error forest's predictors for each row: level, cluster, horizon, hour and uncertainty features."""
    patterns = feature_set_of(examples.context.history).uncertainty_columns
    uncertainty = list(map(examples.column, _matching(examples.names, patterns)))
    if blended and examples.prior_quantiles is not None:
        width = examples.column(PRIOR_WIDTH)
        uncertainty += [width, examples.column(PRIOR_MEDIAN) / (width + 1e-4)]
    level = prediction + examples.anchor / examples.scale
    return np.column_stack(
        [level, prediction, examples.cluster, examples.hours_ahead, examples.hour, *uncertainty]
    )
