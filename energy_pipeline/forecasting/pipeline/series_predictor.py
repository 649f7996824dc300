"""Predicting one series for the issues of one cutoff."""

from dataclasses import dataclass, field

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, latest_known
from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import Vintages, WeatherForecasts
from energy_pipeline.forecasting.features.encoder import Encoder
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder
from energy_pipeline.forecasting.prediction.predicting import Predictions, predict
from energy_pipeline.forecasting.training.fitting import load_fit
from energy_pipeline.forecasting.training.forecaster import UNFITTED, Forecaster

LOOK_BACK_DAYS = 100  # no input reaches further, unless it has clusters


@dataclass(frozen=True)
class SeriesPredictions:
    predictions: Predictions  # of the requested rows
    refined: dict[str, Floats] = field(default_factory=dict)  # the weather, by quantity
    vintages: Vintages | None = None  # if it feeds others: its forecasts before the cutoff, and all since


@dataclass(frozen=True)
class SeriesPredictor:
    scratch: ScratchFolder
    cutoff: int
    timeline: Timeline
    weather_forecasts: WeatherForecasts
    index: ForecastIndex  # every row since the cutoff
    wanted: Flags
    levels: Levels

    def __call__(self, task: tuple[str, str | None, bool]) -> SeriesPredictions:
        """From a series' name, its model's file, and whether it feeds others."""
        name, file, feeds = task
        history, timeline = self.scratch.history(name), self.timeline
        fit = load_fit(self.scratch.models / file, with_hindcast=feeds) if file else UNFITTED
        if not (forecaster := fit.forecaster):
            return SeriesPredictions(
                predict(fit, history, timeline, self.weather_forecasts, self.index[self.wanted], self.levels)
            )

        # Intervals follow the errors since the cutoff, so even a live run goes through the earlier issues.
        rows = self.wanted | feeds | forecaster.is_monitored(timeline, self.index.target)
        index, first = self.index[rows], looks_back_to(forecaster, history, timeline, self.cutoff)
        predictions = predict(fit, history, timeline, self.weather_forecasts, index, self.levels, first)
        since = Vintages.of(index.target, index.issued, predictions.mean)
        return SeriesPredictions(
            predictions[self.wanted[rows]],
            self._refined(history, forecaster.encoder),
            forecaster.hindcast.as_vintages(timeline).merged(since) if feeds else None,
        )

    def _refined(self, history: History, encoder: Encoder) -> dict[str, Floats]:
        if not encoder.refiner or history.parent:
            return {}
        # The refiner reads the weather alone, as of each row's issue.
        context = ForecastContext(
            self.timeline, history, history.as_of(self.cutoff), self.weather_forecasts, self.cutoff
        )
        encoded = encoder(context, self.index[self.wanted])
        refined, lacks_weather = encoder.refiner.predict(encoded.examples), encoded.lacks_weather()
        return {quantity: np.where(lacks_weather, np.nan, values) for quantity, values in refined.items()}


def looks_back_to(forecaster: Forecaster, history: History, timeline: Timeline, cutoff: int) -> int:
    """From which interval on the history matters. It depends on nothing that came after the cutoff."""
    if not forecaster.lean:
        return 0
    return max(0, int(latest_known(history.as_of(cutoff))[-1]) - timeline.steps(24 * LOOK_BACK_DAYS))
