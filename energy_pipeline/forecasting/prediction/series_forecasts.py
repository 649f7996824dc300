"""Asking a series model for issues, with nothing that was not known at each."""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
import pandas as pd

from energy_pipeline.forecasting.data.arrays import Floats, Ints, group_indices
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.timeline import Timeline, timestamps
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.forecasting.features.encoder import feature_set_of
from energy_pipeline.forecasting.models.external import blaming
from energy_pipeline.forecasting.models.series_model import SeriesModel
from energy_pipeline.forecasting.training.series_shares import SERIES_LEVELS
from energy_pipeline.hashing import digest

PAST_DAYS = 42
MIN_HOURS, MAX_SILENT_HOURS = 24, 48  # with fewer readings, or none for longer, it is not asked
WEATHER = {"wind": ("wind_speed",), "sensor": ("temperature",)}
USUAL_WEATHER = ("temperature", "irradiance")
_LOADING = threading.Lock()


class SeriesSource(Protocol):
    """Names a series model and its version, and can go into a cache key."""

    @property
    def name(self) -> str: ...

    def load(self) -> SeriesModel: ...

    def __hash__(self) -> int: ...


class ResultCache(Protocol):
    def has(self, key: object) -> bool: ...

    def save(self, key: object, content: object) -> None: ...

    def load(self, key: object) -> Any: ...


@dataclass(frozen=True)
class SeriesForecaster:
    """Results are cached by their inputs. So a step with a GPU can work them out for one without."""

    source: SeriesSource
    results: ResultCache
    timeline: Timeline
    weather_forecasts: WeatherForecasts

    def __call__(
        self, history: History, index: ForecastIndex, each: Callable[..., Iterable[Any]] = map
    ) -> Floats:
        """By row, the quantiles at SERIES_LEVELS. NaN where it has too few readings."""
        quantiles = np.full((len(index), len(SERIES_LEVELS)), np.nan)
        issues = group_indices(index.issued)
        found = each(lambda issue: self._issue(history, issue[0], index.target[issue[1]]), issues)
        for (_, rows), own in zip(issues, found, strict=True):
            quantiles[rows] = own
        return quantiles

    def _issue(self, history: History, issue: int, targets: Ints) -> Floats | float:
        timeline, values, last = self.timeline, history.as_of(issue), int(history.last(np.array(issue)))
        start = max(0, last + 1 - timeline.steps(24 * PAST_DAYS))
        known = start + np.flatnonzero(np.isfinite(values[start : last + 1]))
        if len(known) < timeline.steps(MIN_HOURS) or last - known[-1] > timeline.steps(MAX_SILENT_HOURS):
            return np.nan
        intervals, count = np.arange(known[0], targets.max() + 1), known[-1] + 1 - known[0]
        columns = dict(self._covariates(history, intervals, issue, count))
        key = (
            "series model",
            digest(
                self.source, int(timeline.time(intervals[0])), values[intervals], *columns, *columns.values()
            ),
        )
        if not self.results.has(key):
            frame = pd.DataFrame(columns, timestamps(timeline.time(intervals)).rename("starts_at"))
            past = frame[:count].assign(value=values[intervals[:count]])
            self.results.save(key, _checked_forecast(self.source, past, frame[count:]))
        return self.results.load(key)[targets - known[-1] - 1]

    def _covariates(
        self, history: History, intervals: Ints, issue: int, count: int
    ) -> Iterator[tuple[str, Floats]]:
        """The first `count` of the intervals are the past."""
        timeline, follows_people = self.timeline, feature_set_of(history).follows_people
        yield "holiday", 1.0 * timeline.holiday[intervals] * follows_people
        yield "day_off", 1.0 * (timeline.routine[intervals] >= 5) * follows_people
        moments = np.minimum(timeline.time(intervals + 1), issue)
        for quantity in WEATHER.get(history.kind, USUAL_WEATHER):
            forecast = self.weather_forecasts.at(history.place, quantity, intervals, moments)
            if np.isfinite(forecast[:count]).any() and np.isfinite(forecast[count:]).any():
                yield quantity, forecast


def _checked_forecast(source: SeriesSource, past: pd.DataFrame, future: pd.DataFrame) -> Floats:
    with _LOADING:
        model = _loaded(source)
    with blaming(source.name, "failed to forecast"):
        quantiles = np.asarray(model.forecast(past, future, SERIES_LEVELS.tolist()), float)
        if quantiles.shape != (shape := (len(future), len(SERIES_LEVELS))):
            raise ValueError(f"it returned the shape {quantiles.shape}, and not {shape}")
        if not np.isfinite(quantiles).all():
            raise ValueError("it returned NaN or infinity")
    return np.sort(quantiles, axis=1)


@cache
def _loaded(source: SeriesSource) -> SeriesModel:
    return source.load()
