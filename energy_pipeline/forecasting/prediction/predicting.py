"""One series' forecasts for the issues of one cutoff, live or replayed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from energy_pipeline.forecasting.calibration.drift import normalised_errors, width_factor
from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints, take
from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels, at_levels, mean_of_quantiles
from energy_pipeline.forecasting.data.model_names import BLEND, PRIOR, PROFILE
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.forecasting.features.encoder import LATE_HOURS, look_back
from energy_pipeline.forecasting.features.fallback import is_night, profile_forecast
from energy_pipeline.forecasting.prediction.borrowing import new_meter_forecast
from energy_pipeline.forecasting.prediction.losses import curtailed_to, has_lost_lately, running_share
from energy_pipeline.forecasting.prior.inputs import LEVELS
from energy_pipeline.forecasting.training.forecaster import Fit, Forecaster
from energy_pipeline.forecasting.training.preparation import TOO_LITTLE_HISTORY, filled
from energy_pipeline.forecasting.training.series_shares import SERIES_LEVELS

LATE, NO_WEATHER, LOWERED = "late readings", "missing weather", "lowered output"
NAMED_SHARE = 0.1  # from this share of a series model on, a forecast is called a blend


@dataclass(frozen=True)
class Predictions:
    """One row for each row of a forecast index. The mean is NaN where there is no forecast."""

    mean: Floats
    quantiles: Floats  # by row and level
    model: np.ndarray  # the name of the model that made each row
    fallback: np.ndarray  # the reason for each row's fallback, or None

    @classmethod
    def none(cls, rows: int, levels: Levels) -> "Predictions":
        nothing = np.full((rows, len(levels.all)), np.nan)
        return cls(np.full(rows, np.nan), nothing, np.full(rows, None), np.full(rows, None))

    def __getitem__(self, rows: Ints | Flags) -> "Predictions":
        return Predictions(self.mean[rows], self.quantiles[rows], self.model[rows], self.fallback[rows])

    def put(self, rows: Ints | Flags, other: "Predictions") -> None:
        """Overwrites these rows with `other`."""
        self.mean[rows], self.quantiles[rows] = other.mean, other.quantiles
        self.model[rows], self.fallback[rows] = other.model, other.fallback

    def filled_from(self, other: "Predictions") -> "Predictions":
        """These predictions, with the other's in the rows that have none."""
        has = np.isfinite(self.mean)
        return Predictions(
            np.where(has, self.mean, other.mean),
            np.where(has[:, None], self.quantiles, other.quantiles),
            np.where(has, self.model, other.model),
            np.where(has, self.fallback, other.fallback),
        )

    def scaled(self, factor: Floats) -> "Predictions":
        return replace(self, mean=self.mean * factor, quantiles=self.quantiles * factor[:, None])

    def clipped(self, lowest: float, highest: float) -> "Predictions":
        return replace(
            self, mean=self.mean.clip(lowest, highest), quantiles=self.quantiles.clip(lowest, highest)
        )


def predict(
    fit: Fit,
    history: History,
    timeline: Timeline,
    weather_forecasts: WeatherForecasts,
    index: ForecastIndex,
    levels: Levels,
    first: int = 0,
    lenders: Sequence[History] = (),
    by_series_models: Mapping[str, tuple[Floats, float]] | None = None,
) -> Predictions:
    """Forecasts each row of `index`, in the series' own unit, from what was known at its issue.

    `index` must hold all monitored rows from the cutoff on (see `Forecaster.is_monitored`), because the
    errors of earlier issues set the width of later intervals. Features look back to the interval `first`.
    A new meter may borrow from the `lenders`. `by_series_models` has each one's quantiles by row, and share.
    """
    predictions, forecaster = Predictions.none(len(index), levels), fit.forecaster
    daylight = np.ones(len(index))
    for rows, values in history.versions(index.issued):
        context = ForecastContext(timeline, history, values, weather_forecasts, int(index.issued[0]), first)
        predictions.put(rows, _predict_rows(fit, context, index[rows], levels, lenders))
        if history.kind == "solar":
            daylight[rows] = ~is_night(context, look_back(context, index[rows]))
    if forecaster:
        predictions = _adjusted_for_drift(
            predictions.scaled(daylight), forecaster, history, timeline, index, levels
        )
    for name, (quantiles, share) in (by_series_models or {}).items():
        predictions = _blended(predictions, quantiles, share, name, levels)
    predictions = predictions.scaled(daylight * (forecaster.availability if forecaster else 1))
    predictions = _held(predictions, curtailed_to(history, timeline, index), levels)
    predictions = _named_for_losses(predictions, history, timeline, index)
    return predictions.clipped(*limits_of(history, forecaster)).scaled(
        running_share(history, timeline, index)
    )


def _predict_rows(
    fit: Fit, context: ForecastContext, index: ForecastIndex, levels: Levels, lenders: Sequence[History]
) -> Predictions:
    if fit.forecaster:
        return _from_model(fit.forecaster, context, index, levels)
    reason = fit.summary.fallback
    by_profile = _from_profile(context, index, levels, reason)
    if reason != TOO_LITTLE_HISTORY or context.history.kind == "sensor":
        return by_profile
    mean, quantiles = new_meter_forecast(context, index, lenders)
    model = np.full(len(index), PRIOR, object)
    by_prior = Predictions(mean, at_levels(quantiles, LEVELS, levels.all), model, by_profile.fallback)
    return by_prior.filled_from(by_profile)


def _blended(own: Predictions, quantiles: Floats, share: float, name: str, levels: Levels) -> Predictions:
    """With that share of a series model's forecast, in the rows that it has one for."""
    mean = own.mean + share * (mean_of_quantiles(quantiles, SERIES_LEVELS) - own.mean)
    mixed = own.quantiles + share * (at_levels(quantiles, SERIES_LEVELS, levels.all) - own.quantiles)
    model = own.model if share < NAMED_SHARE else np.full(len(mean), name if share == 1 else BLEND, object)
    return Predictions(mean, mixed, model, own.fallback).filled_from(own)


def _held(predictions: Predictions, level: Floats, levels: Levels) -> Predictions:
    """Curtailment may end on any day, so the quantiles from 0.9 up stay as they are."""
    highest = np.where(levels.all < 0.9, level[:, None], np.inf)
    return replace(
        predictions,
        mean=np.minimum(predictions.mean, level),
        quantiles=np.minimum(predictions.quantiles, highest),
    )


def _named_for_losses(
    predictions: Predictions, history: History, timeline: Timeline, index: ForecastIndex
) -> Predictions:
    """A plant's readings are not late if they came on time, and were masked as a stop or curtailment."""
    fallback = predictions.fallback.copy()
    late = np.flatnonzero(fallback == LATE)
    fallback[late[has_lost_lately(history, timeline, index[late])]] = LOWERED
    return replace(predictions, fallback=fallback)


def _from_profile(
    context: ForecastContext, index: ForecastIndex, levels: Levels, reason: str | None
) -> Predictions:
    mean, quantiles = profile_forecast(context, look_back(context, index), levels.all)
    return Predictions(
        mean, quantiles, np.full(len(index), PROFILE, object), np.full(len(index), reason, object)
    )


def _from_model(
    forecaster: Forecaster, context: ForecastContext, index: ForecastIndex, levels: Levels
) -> Predictions:
    encoded = forecaster.encoder(context, index)
    examples = filled(encoded.examples.with_columns(forecaster.columns), forecaster.fill)
    prediction = forecaster.ensemble.predict(examples)
    mean = examples.anchor + examples.scale * prediction
    quantiles = mean[:, None] + examples.scale[:, None] * forecaster.error_quantiles(
        examples, prediction, levels
    )

    late = encoded.past.overdue_hours >= LATE_HOURS
    no_weather = encoded.weather.missing(list(encoded.weather.places.local))
    factor = np.where(late, forecaster.without_readings[examples.band], 1)
    factor *= np.where(no_weather, forecaster.without_weather[examples.band], 1)
    predictions = Predictions(
        mean,
        levels.widened(quantiles, factor),
        np.array(forecaster.ensemble.winners, object)[examples.cell],
        np.array([None, LATE, NO_WEATHER, f"{LATE} and {NO_WEATHER}"], object)[late + 2 * no_weather],
    )
    if (lacks_weather := encoded.lacks_weather()).any():
        predictions.put(lacks_weather, _from_profile(context, index[lacks_weather], levels, NO_WEATHER))
    return predictions


def _adjusted_for_drift(
    predictions: Predictions,
    forecaster: Forecaster,
    history: History,
    timeline: Timeline,
    index: ForecastIndex,
    levels: Levels,
) -> Predictions:
    factor, usual = np.ones(len(index)), np.equal(predictions.fallback, np.array(None))
    monitored, day = usual & forecaster.is_monitored(timeline, index), timeline.steps(24)
    for rows, values in history.versions(index.issued):
        miss = np.where(
            monitored, normalised_errors(take(values, index.target), predictions.quantiles, levels), np.nan
        )
        last = history.last(index.issued[rows])
        factor[rows] = width_factor(
            miss,
            index.target,
            last,
            forecaster.mean_normalised_error,
            day,
            forecaster.monitored_share(timeline),
        )
    return replace(
        predictions, quantiles=levels.widened(predictions.quantiles, np.where(usual, factor, factor.clip(1)))
    )


def limits_of(history: History, forecaster: Forecaster | None) -> tuple[float, float]:
    """The lowest and highest forecast allowed. A turbine may go below zero by its own consumption."""
    if history.kind in ("net", "sensor"):
        return -np.inf, np.inf
    own_use = forecaster.lowest if forecaster and history.kind == "wind" else 0.0
    return own_use, history.capacity or np.inf
