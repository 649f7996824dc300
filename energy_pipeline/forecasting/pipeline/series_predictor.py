"""Predicting one series for the issues of one cutoff."""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.arrays import Flags, Floats, latest_known
from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.data.feeds import FEEDING
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import Vintages, WeatherForecasts
from energy_pipeline.forecasting.features.encoder import Encoder
from energy_pipeline.forecasting.pipeline.run_plan import ModelledSeries
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder
from energy_pipeline.forecasting.prediction.predicting import Predictions, predict
from energy_pipeline.forecasting.prediction.series_forecasts import SeriesForecaster, SeriesSource
from energy_pipeline.forecasting.training.fitting import load_fit
from energy_pipeline.forecasting.training.forecaster import UNFITTED, Forecaster
from energy_pipeline.forecasting.training.preparation import MIN_DAYS
from energy_pipeline.forecasting.training.series_shares import SERIES_LEVELS, usual_share
from energy_pipeline.site.series import Kind

LOOK_BACK_DAYS = 100  # no input reaches further, unless it has clusters
MAX_LENDERS = 24


@dataclass(frozen=True)
class SeriesTask:
    name: str
    kind: Kind
    file: str | None  # of its model; None if it had no reading by the cutoff
    cutoff: int
    lenders: tuple[str, ...] = ()
    series_models: tuple[SeriesSource, ...] = ()
    has_only_series_models: bool = False


def lenders_of(
    series: ModelledSeries, others: list[ModelledSeries], first_readings: Mapping[str, int], cutoff: int
) -> tuple[str, ...]:
    """For a new series, older ones of its kind. On a large site, those with the nearest names."""
    first = first_readings.get(series.name, 0)
    if series.parent or first < cutoff - MIN_DAYS * DAY_SECONDS:
        return ()
    older = sorted(
        other.name
        for other in others
        if other.kind == series.kind and not other.parent and first_readings[other.name] < first
    )
    start = min(bisect(older, series.name) - MAX_LENDERS // 2, len(older) - MAX_LENDERS)
    return tuple(older[max(start, 0) :][:MAX_LENDERS])


@dataclass(frozen=True)
class SeriesPredictions:
    predictions: Predictions  # of the requested rows
    refined: dict[str, Floats] = field(default_factory=dict)  # the weather, by quantity
    vintages: Vintages | None = None  # if it feeds others: its forecasts before the cutoff, and all since


@dataclass(frozen=True)
class SeriesPredictor:
    scratch: ScratchFolder
    timeline: Timeline
    weather_forecasts: WeatherForecasts
    index: ForecastIndex  # every row since the shared cutoff
    wanted: Flags
    levels: Levels
    has_feed: bool

    def __call__(self, task: SeriesTask) -> SeriesPredictions:
        history, timeline, feeds = (
            self.scratch.history(task.name),
            self.timeline,
            self.has_feed and task.kind in FEEDING,
        )
        fit = load_fit(self.scratch.models / task.file, with_hindcast=feeds) if task.file else UNFITTED
        rows, first, forecaster = self.wanted, 0, fit.forecaster
        if forecaster:
            # Intervals follow the errors since the cutoff, so even a live run repeats the earlier issues.
            rows = rows | (feeds | forecaster.is_monitored(timeline, self.index)) & (
                self.index.issued >= task.cutoff
            )
            first = looks_back_to(forecaster, history, timeline, task.cutoff)
        index, wanted = self.index[rows], self.wanted[rows]
        lenders = [] if forecaster else [self.scratch.history(name) for name in task.lenders]
        shares = forecaster.series_shares if forecaster else _first_shares(task)
        asked = {s.name: (self._asked(s, history, wanted), shares[s.name]) for s in task.series_models}
        predictions = predict(
            fit, history, timeline, self.weather_forecasts, index, self.levels, first, lenders, asked
        )
        if not forecaster:
            return SeriesPredictions(predictions)
        vintages = None
        if feeds:
            # Without the series models, which are asked for the wanted issues alone.
            own = (
                predict(fit, history, timeline, self.weather_forecasts, index, self.levels, first)
                if asked
                else predictions
            )
            vintages = forecaster.hindcast.as_vintages(timeline).merged(
                Vintages.of(index.target, index.issued, own.mean)
            )
        return SeriesPredictions(
            predictions[wanted], self._refined(history, forecaster.encoder, task.cutoff), vintages
        )

    def _asked(self, source: SeriesSource, history: History, wanted: Flags) -> Floats:
        quantiles = np.full((len(wanted), len(SERIES_LEVELS)), np.nan)
        forecaster = SeriesForecaster(source, self.scratch, self.timeline, self.weather_forecasts)
        quantiles[wanted] = forecaster(history, self.index[self.wanted])
        return quantiles

    def _refined(self, history: History, encoder: Encoder, cutoff: int) -> dict[str, Floats]:
        if not encoder.refiner or history.parent:
            return {}
        # The refiner reads the weather alone, as of each row's issue.
        context = ForecastContext(
            self.timeline, history, history.as_of(cutoff), self.weather_forecasts, cutoff
        )
        encoded = encoder(context, self.index[self.wanted])
        refined, lacks_weather = encoder.refiner.predict(encoded.examples), encoded.lacks_weather()
        return {quantity: np.where(lacks_weather, np.nan, values) for quantity, values in refined.items()}


def _first_shares(task: SeriesTask) -> dict[str, float]:
    """Each series model's share before the series' first fit."""
    shares = {source.name: usual_share(task.kind) for source in task.series_models}
    return shares | dict.fromkeys(list(shares)[: task.has_only_series_models], 1.0)


def looks_back_to(forecaster: Forecaster, history: History, timeline: Timeline, cutoff: int) -> int:
    """From which interval on the history matters. It depends on nothing that came after the cutoff."""
    if not forecaster.lean:
        return 0
    return max(0, int(latest_known(history.as_of(cutoff))[-1]) - timeline.steps(24 * LOOK_BACK_DAYS))
