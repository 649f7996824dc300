"""One series' forecasts for the issues of one cutoff, live or replayed."""

from dataclasses import dataclass, replace

import numpy as np

from energy_pipeline.forecast.arrays import Flags, Floats, Ints, take
from energy_pipeline.forecast.drift import misses, widening
from energy_pipeline.forecast.examples import Backdrop
from energy_pipeline.forecast.fallback import PROFILE, dark, profile_forecast
from energy_pipeline.forecast.features.encoder import LATE_HOURS, look_back
from energy_pipeline.forecast.forecaster import Fit, Forecaster, cases
from energy_pipeline.forecast.history import History
from energy_pipeline.forecast.levels import Levels
from energy_pipeline.forecast.outlook import Outlook
from energy_pipeline.forecast.preparation import filled
from energy_pipeline.forecast.questions import Questions
from energy_pipeline.forecast.timeline import Timeline

LATE, NO_WEATHER = "late readings", "missing weather"


@dataclass(frozen=True)
class Answers:
    """A row for each question. The mean is NaN where there is no forecast."""

    mean: Floats
    quantiles: Floats  # by row and level
    model: np.ndarray  # of text
    fallback: np.ndarray  # of text or None

    @classmethod
    def none(cls, rows: int, levels: Levels) -> "Answers":
        nothing = np.full((rows, len(levels.all)), np.nan)
        return cls(np.full(rows, np.nan), nothing, np.full(rows, None), np.full(rows, None))

    def __getitem__(self, rows: Ints | Flags) -> "Answers":
        return Answers(self.mean[rows], self.quantiles[rows], self.model[rows], self.fallback[rows])

    def put(self, rows: Ints | Flags, other: "Answers") -> None:
        self.mean[rows], self.quantiles[rows] = other.mean, other.quantiles
        self.model[rows], self.fallback[rows] = other.model, other.fallback

    def otherwise(self, other: "Answers") -> "Answers":
        """These answers, and the other's where these have none."""
        has = np.isfinite(self.mean)
        return Answers(
            np.where(has, self.mean, other.mean),
            np.where(has[:, None], self.quantiles, other.quantiles),
            np.where(has, self.model, other.model),
            np.where(has, self.fallback, other.fallback),
        )

    def times(self, factor: Floats) -> "Answers":
        return replace(self, mean=self.mean * factor, quantiles=self.quantiles * factor[:, None])

    def within(self, lowest: float, highest: float) -> "Answers":
        return replace(
            self, mean=self.mean.clip(lowest, highest), quantiles=self.quantiles.clip(lowest, highest)
        )


def predict(
    fit: Fit,
    history: History,
    timeline: Timeline,
    outlook: Outlook,
    asked: Questions,
    levels: Levels,
    first: int = 0,
) -> Answers:
    """`asked` holds all watched rows from the cutoff on, because earlier errors set the later intervals.

    Inputs look back to the interval `first`.
    """
    answers, forecaster = Answers.none(len(asked), levels), fit.forecaster
    for rows, values in history.versions(asked.issued):
        backdrop = Backdrop(timeline, history, values, outlook, int(asked.issued[0]), first)
        answers.put(rows, _answer(fit, backdrop, asked[rows], levels))
    if forecaster:
        answers = _adapted(answers, forecaster, history, timeline, asked, levels)
        answers = answers.times(np.full(len(asked), forecaster.availability))
    return answers.within(*limits_of(history, forecaster)).times(running_share(history, timeline, asked))


def _answer(fit: Fit, backdrop: Backdrop, asked: Questions, levels: Levels) -> Answers:
    if fit.forecaster is None:
        answers = _from_profile(backdrop, asked, levels, fit.summary.fallback)
    else:
        answers = _from_model(fit.forecaster, backdrop, asked, levels)
    return answers.times(1.0 - dark(backdrop, look_back(backdrop, asked)))


def _from_profile(backdrop: Backdrop, asked: Questions, levels: Levels, reason: str | None) -> Answers:
    mean, quantiles = profile_forecast(backdrop, look_back(backdrop, asked), levels.all)
    return Answers(mean, quantiles, np.full(len(asked), PROFILE, object), np.full(len(asked), reason, object))


def _from_model(forecaster: Forecaster, backdrop: Backdrop, asked: Questions, levels: Levels) -> Answers:
    encoded = forecaster.encoder(backdrop, asked)
    examples = filled(encoded.examples.with_columns(forecaster.columns), forecaster.fill)
    prediction = forecaster.ensemble.predict(examples)
    mean = examples.anchor + examples.scale * prediction
    quantiles = mean[:, None] + examples.scale[:, None] * forecaster.errors(cases(examples, prediction))

    late = encoded.past.silent_hours >= LATE_HOURS
    no_weather = encoded.sky.missing(list(encoded.sky.places.local))
    factor = np.where(late, forecaster.without_readings[examples.band], 1)
    factor *= np.where(no_weather, forecaster.without_weather[examples.band], 1)
    answers = Answers(
        mean,
        levels.widened(quantiles, factor),
        np.array(forecaster.ensemble.winners, object)[examples.cell],
        np.array([None, LATE, NO_WEATHER, f"{LATE} and {NO_WEATHER}"], object)[late + 2 * no_weather],
    )
    if (blind := encoded.blind()).any():
        answers.put(blind, _from_profile(backdrop, asked[blind], levels, NO_WEATHER))
    return answers


def _adapted(
    answers: Answers,
    forecaster: Forecaster,
    history: History,
    timeline: Timeline,
    asked: Questions,
    levels: Levels,
) -> Answers:
    factor, usual = np.ones(len(asked)), np.equal(answers.fallback, np.array(None))
    watched, day = usual & forecaster.watches(timeline, asked.target), timeline.steps(24)
    for rows, values in history.versions(asked.issued):
        miss = np.where(watched, misses(take(values, asked.target), answers.quantiles, levels), np.nan)
        last = history.last(asked.issued[rows])
        factor[rows] = widening(
            miss, asked.target, last, forecaster.usual_miss, day, forecaster.watched(timeline)
        )
    return replace(
        answers, quantiles=levels.widened(answers.quantiles, np.where(usual, factor, factor.clip(1)))
    )


def running_share(history: History, timeline: Timeline, asked: Questions) -> Floats:
    """The share of each interval that lies in no stop announced by the issue."""
    share, starts, stops = np.ones(len(asked)), timeline.time(asked.target), history.stops
    for begin, end, announced in zip(stops.starts_at, stops.ends_at, stops.announced_at, strict=True):
        overlap = (np.minimum(end, starts + timeline.step) - np.maximum(begin, starts)).clip(
            0
        ) / timeline.step
        share -= overlap * (announced <= asked.issued)
    return share.clip(0)


def limits_of(history: History, forecaster: Forecaster | None) -> tuple[float, float]:
    if history.kind in ("net", "sensor"):
        return -np.inf, np.inf
    own_use = forecaster.lowest if forecaster and history.kind == "wind" else 0.0
    return own_use, history.capacity or np.inf
