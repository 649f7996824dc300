"""Forecasting a batch: files in, files out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from energy_pipeline.durations import SECOND
from energy_pipeline.files import replacing
from energy_pipeline.forecasting.data.arrays import Flags, Floats
from energy_pipeline.forecasting.data.feeds import FED, FEEDING, Upstream
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.timeline import seconds, timestamps
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.forecasting.pipeline.cores import processes, threads
from energy_pipeline.forecasting.pipeline.run_plan import ModelledSeries
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder, SharedInputs
from energy_pipeline.forecasting.pipeline.series_predictor import (
    SeriesPredictions,
    SeriesPredictor,
    SeriesTask,
)
from energy_pipeline.forecasting.prediction.joint_errors import joint_errors
from energy_pipeline.forecasting.prediction.predicting import Predictions
from energy_pipeline.forecasting.prediction.regional import regional_forecast
from energy_pipeline.forecasting.prediction.series_forecasts import SeriesForecaster, SeriesSource
from energy_pipeline.forecasting.prediction.totals import reconcile_demand, reconcile_turbine, total_of
from energy_pipeline.forecasting.training.candidates import LEAN_ABOVE_SERIES
from energy_pipeline.forecasting.training.pooling import Mapper
from energy_pipeline.progress import Progress
from energy_pipeline.site.clock import Month, cron_times
from energy_pipeline.site.metering import REST
from energy_pipeline.site.settings import Site

TOTALS_FOLDER = "totals"  # in the home folder


@dataclass(frozen=True)
class ForecastTask:
    """The issues of one forecast that share their models."""

    forecast: str
    month: Month
    cutoff: int
    issues: pd.DatetimeIndex
    series: list[ModelledSeries]  # those with a reading by the last issue
    jobs: list[SeriesTask]  # one for each
    result: Path

    @cached_property
    def models(self) -> dict[str, str]:
        """The series' files, except for those with no reading by their cutoff."""
        return {job.name: job.file for job in self.jobs if job.file}


@dataclass(frozen=True)
class ForecastBatch:
    scratch: ScratchFolder
    site: Site
    tasks: list[ForecastTask]

    @property
    def has_series_models(self) -> bool:
        return any(job.series_models for task in self.tasks for job in task.jobs)


def ask_series_models(batch: ForecastBatch) -> None:
    """Leaves their forecasts in the scratch folder, where `forecast_batch` finds them."""
    if not batch.has_series_models:
        return
    scratch, site, shared = batch.scratch, batch.site, batch.scratch.shared()
    asked = [(task, job, source) for task in batch.tasks for job in task.jobs for source in job.series_models]
    progress = Progress("Asking " + " and ".join(sorted({source.name for *_, source in asked})), len(asked))

    def ask(task: ForecastTask, job: SeriesTask, source: SeriesSource) -> None:
        index = ForecastIndex.at(task.issues, site.forecasts[task.forecast], site.timezone, shared.timeline)
        SeriesForecaster(source, scratch, shared.timeline, shared.weather_forecasts)(
            scratch.history(job.name), index
        )

    with threads() as each:
        for _ in each(ask, *zip(*asked, strict=True)):
            progress.advance()


def forecast_batch(batch: ForecastBatch) -> None:
    """Writes each task's rows to its `result` file."""
    shared, sizes = batch.scratch.shared(), [len(task.series) for task in batch.tasks]
    progress = Progress("Forecasting", sum(sizes))
    # On a large site the series run in parallel, and on a small one the cutoffs.
    if max(sizes) > LEAN_ABOVE_SERIES:
        with processes() as each:
            for task in batch.tasks:
                CutoffForecaster(batch, task, shared, progress).write(each)
    else:
        with threads() as each:
            list(each(lambda task: CutoffForecaster(batch, task, shared, progress).write(map), batch.tasks))


class CutoffForecaster:
    """The forecasts of every series, part and total for one cutoff."""

    def __init__(
        self, batch: ForecastBatch, task: ForecastTask, shared: SharedInputs, progress: Progress
    ) -> None:
        self.site, self.scratch, self.task, self.progress = batch.site, batch.scratch, task, progress
        self.shared, self.timeline = shared, shared.timeline
        self.levels = Levels.of(self.site.levels(task.forecast))
        forecast, zone = self.site.forecasts[task.forecast], self.site.timezone
        since = cron_times(
            forecast.issue, zone, pd.Timestamp(task.cutoff, unit="s", tz="UTC"), task.issues[-1] + SECOND
        )
        index = ForecastIndex.at(since, forecast, zone, self.timeline)
        wanted = np.isin(index.issued, seconds(task.issues))
        self.predictor = SeriesPredictor(
            self.scratch,
            self.timeline,
            shared.weather_forecasts,
            index,
            wanted,
            self.levels,
            shared.feed is not None,
        )
        self.index = index[wanted]
        self.issued: dict[str, SeriesPredictions] = {}
        self.predictions: dict[str, Predictions] = {}

    def write(self, each: Mapper) -> None:
        self._predict(
            each, [job for job in self.task.jobs if job.kind not in FED], self.shared.weather_forecasts
        )
        self._predict(each, [job for job in self.task.jobs if job.kind in FED], self._weather_with_feed())
        self._reconcile_parts()
        self._add_regional()
        self._add_totals()
        with replacing(self.task.result) as scratch:
            pq.write_table(pa.concat_tables(self._tables()).combine_chunks(), scratch)

    def _predict(self, each: Mapper, jobs: list[SeriesTask], weather_forecasts: WeatherForecasts) -> None:
        predictor = replace(self.predictor, weather_forecasts=weather_forecasts)
        for job, issued in zip(jobs, each(predictor, jobs), strict=True):
            self.issued[job.name], self.predictions[job.name] = issued, issued.predictions
            self.progress.advance()

    def _weather_with_feed(self) -> WeatherForecasts:
        weather_forecasts, feed = self.shared.weather_forecasts, self.shared.feed
        feeding = [s.name for s in self.task.series if s.kind in FEEDING and s.name in self.task.models]
        if not (feed and feeding):
            return weather_forecasts
        forecasts = {name: own for name in feeding if (own := self.issued[name].vintages)}
        histories = {name: self.scratch.history(name) for name in feeding}
        return weather_forecasts.plus(
            feed(Upstream(self.task.cutoff, self.timeline, weather_forecasts, histories, forecasts))
        )

    def _reconcile_parts(self) -> None:
        found = self.predictions
        for name in {series.parent for series in self.task.series if series.parent} & found.keys():
            base, controllable, own_use = (f"{name}.{part}" for part in ("base", "controllable", "own_use"))
            if base in found and controllable in found:
                found[base], found[controllable] = reconcile_demand(
                    found[name], found[base], found[controllable]
                )
            if own_use in found:
                found[f"{name}.produced"], found[own_use] = reconcile_turbine(found[name], found[own_use])

    def _add_regional(self) -> None:
        for name in self.site.stand_ins:
            capacity = self.site.require_series(name).capacity_kw or 0.0
            regional = regional_forecast(
                name, capacity, self.shared.weather_forecasts, self.index, self.levels
            )
            self.predictions[name] = (
                self.predictions[name].filled_from(regional) if name in self.predictions else regional
            )

    def _add_totals(self) -> None:
        wholes = {s.name for s in self.task.series if s.parent is None or s.name == f"{s.parent}.{REST}"}
        for total, names in self.site.metering.forecast_parts(wholes | set(self.site.stand_ins)).items():
            if names:
                parts = [self.predictions[name] for name in names]
                files = [self.scratch.models / self.task.models[n] for n in names if n in self.task.models]
                cache = self.scratch.models.with_name(TOTALS_FOLDER) / f"{self.task.forecast}.{total}.npz"
                forest = joint_errors(files, self.levels, cache)
                self.predictions[total] = total_of(parts, forest, self.index, self.timeline, self.levels)

    def _tables(self) -> Iterator[pa.Table]:
        published = np.isin(self.levels.all, self.levels.published)
        issued, starts = (
            pa.array(timestamps(times))
            for times in (self.index.issued, self.timeline.time(self.index.target))
        )
        for name, predictions in sorted(self.predictions.items()):
            rows = np.isfinite(predictions.mean)
            quantiles = predictions.quantiles[rows][:, published] + 0.0  # which turns -0.0 into 0.0
            yield pa.table(
                {
                    "series": pa.repeat(name, len(quantiles)),
                    "issued_at": issued.filter(rows),
                    "starts_at": starts.filter(rows),
                    "mean": predictions.mean[rows] + 0.0,
                    "quantiles": pa.FixedSizeListArray.from_arrays(quantiles.ravel(), quantiles.shape[1]),
                    "model": pa.array(predictions.model[rows], pa.string()),
                    "fallback": pa.array(predictions.fallback[rows], pa.string()),
                    "refined_weather": _as_maps(
                        self.issued[name].refined if name in self.issued else {}, rows
                    ),
                }
            )


def _as_maps(columns: dict[str, Floats], rows: Flags) -> pa.Array:
    count, values = int(rows.sum()), np.ravel([column[rows] for column in columns.values()], "F")
    keys = pa.array(list(columns) * count, pa.string())
    return pa.MapArray.from_arrays(
        np.arange(count + 1) * len(columns), keys, pa.array(values, from_pandas=True)
    )
