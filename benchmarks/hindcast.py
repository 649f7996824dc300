"""What the benchmarks of single models share: a site's checked series, and one month's forecasts."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples, ForecastContext
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.pipeline.planning import plan_run
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder, SharedInputs
from energy_pipeline.forecasting.prediction.predicting import predict
from energy_pipeline.forecasting.training.candidates import MAX_ROWS, Candidates
from energy_pipeline.forecasting.training.clustering import Clusters
from energy_pipeline.forecasting.training.fitting import (
    TrainingConfig,
    clusters_of,
    fit_group,
    train_networks,
)
from energy_pipeline.forecasting.training.preparation import cluster_series, filled, prepare
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month, cron_times
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.steps import update_data


@dataclass(frozen=True)
class Checked:
    """A site's series as the pipeline's models see them."""

    site: Site
    forecast: str
    shared: SharedInputs
    histories: dict[str, History]

    @classmethod
    def read(cls, folder: Path, forecast: str, last: Month) -> Self:
        with tempfile.TemporaryDirectory() as home:
            project = Project.open(folder, home)
            update_data(project)
            scope, scratch = (
                Scope(project.site, (last,), only=forecast),
                ScratchFolder.of_run(project.home, "0"),
            )
            plan = plan_run(project, scope, None, scratch)
            histories = {series.name: plan.scratch.history(series.name) for series in plan.series}
            return cls(project.site, forecast, plan.scratch.shared(), histories)

    def context(self, history: History, month: Month) -> ForecastContext:
        """What was known when the month began."""
        cutoff, around = int(month.start(self.site.timezone).timestamp()), self.shared
        return ForecastContext(
            around.timeline, history, history.as_of(cutoff), around.known(cutoff, cutoff), cutoff
        )

    def questions(self, month: Month) -> ForecastIndex:
        forecast, zone = self.site.forecasts[self.forecast], self.site.timezone
        issues = cron_times(forecast.issue, zone, month.start(zone), month.end(zone))
        return ForecastIndex.at(issues, forecast, zone, self.shared.timeline)

    def published(self, history: History, month: Month, model: str) -> tuple[Floats, Floats]:
        """The means and medians that a backfill gives with `models: [model]`."""
        site, around, context = self.site, self.shared, self.context(history, month)
        levels = Levels.of(site.levels(self.forecast))
        config = TrainingConfig(
            site.forecasts[self.forecast], site.timezone, levels, Candidates(named=(model,))
        )
        clusters = clusters_of(context, config) or Clusters.single()
        (fit,) = fit_group(
            [context], config, [clusters], {history.name: train_networks(context, config, clusters)}
        )
        predictions = predict(
            fit, history, around.timeline, around.weather_forecasts, self.questions(month), levels
        )
        return predictions.mean, levels.at(predictions.quantiles, 0.5)

    def trial(self, history: History, month: Month) -> "Trial":
        context, index = self.context(history, month), self.questions(month)
        forecast, zone = self.site.forecasts[self.forecast], self.site.timezone
        arguments = context, forecast, zone, MAX_ROWS["thorough"]
        prepared = prepare(*arguments, cluster_series(*arguments))
        learnt, tested = prepared.selected, []
        for rows, values in history.versions(index.issued):
            then = replace(context, values=values, weather_forecasts=self.shared.weather_forecasts)
            examples = prepared.encoder(then, index[rows]).examples.with_columns(prepared.examples.names)
            tested.append(filled(examples, prepared.fill).with_columns(learnt.names))
        return Trial(learnt, tested)


@dataclass(frozen=True)
class Trial:
    """A cutoff's examples, and those of the month after it. It needs one fit, and no selection."""

    learnt: Examples
    tested: list[Examples]  # in parts, between which a mask changed what was known

    def gather(self, function: Callable[[Examples], Floats]) -> Floats:
        return np.concatenate([function(part) for part in self.tested])

    def forecast(self, model: Estimator) -> Floats:
        return self.gather(lambda rows: rows.anchor + rows.scale * model.predict(rows))

    @property
    def measured(self) -> Floats:
        return self.gather(lambda rows: rows.context.history.measured[rows.target])


def nrmse(forecast: Floats, actual: Floats) -> float:
    """Over the rows with a measured value."""
    known = np.isfinite(actual)
    return float(np.sqrt(np.mean((forecast - actual)[known] ** 2)) / actual[known].std())
