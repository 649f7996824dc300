"""What the benchmarks of single models share: a site's checked series, and one month's forecasts."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from energy_pipeline.forecast.arrays import Floats
from energy_pipeline.forecast.effort import MOST_ROWS, Lineup
from energy_pipeline.forecast.examples import Backdrop, Examples
from energy_pipeline.forecast.fitting import Brief, fit_group, train_networks
from energy_pipeline.forecast.history import History
from energy_pipeline.forecast.levels import Levels
from energy_pipeline.forecast.models.contract import Estimator
from energy_pipeline.forecast.predicting import predict
from energy_pipeline.forecast.preparation import filled, prepare
from energy_pipeline.forecast.questions import Questions
from energy_pipeline.forecast.stage.agenda import draw_up
from energy_pipeline.forecast.stage.desk import Surroundings
from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from energy_pipeline.quality.readings import update_readings
from energy_pipeline.quality.weather import update_weather
from energy_pipeline.site.clock import Month, ticks
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site


@dataclass(frozen=True)
class Checked:
    """A site's series as the pipeline's models see them."""

    site: Site
    forecast: str
    surroundings: Surroundings
    histories: dict[str, History]

    @classmethod
    def read(cls, folder: Path, forecast: str, last: Month) -> Self:
        with tempfile.TemporaryDirectory() as home:
            project = Project.open(folder, home)
            ingest(project)
            update_readings(project)
            update_weather(project)
            agenda = draw_up(project, Scope(project.site, (last,), only=forecast), None)
            histories = {series.name: agenda.desk.history(series.name) for series in agenda.series}
            return cls(project.site, forecast, agenda.desk.surroundings(), histories)

    def backdrop(self, history: History, month: Month) -> Backdrop:
        """What was known when the month began."""
        cutoff, around = int(month.start(self.site.timezone).timestamp()), self.surroundings
        return Backdrop(around.timeline, history, history.as_of(cutoff), around.known(cutoff, cutoff), cutoff)

    def questions(self, month: Month) -> Questions:
        forecast, zone = self.site.forecasts[self.forecast], self.site.timezone
        issues = ticks(forecast.issue, zone, month.start(zone), month.end(zone))
        return Questions.at(issues, forecast, zone, self.surroundings.timeline)

    def published(self, history: History, month: Month, model: str) -> tuple[Floats, Floats]:
        """The means and medians that a backfill gives with `models: [model]`."""
        site, around, backdrop = self.site, self.surroundings, self.backdrop(history, month)
        levels = Levels.of(site.levels(self.forecast))
        brief = Brief(site.forecasts[self.forecast], site.timezone, levels, Lineup(named=(model,)))
        (fit,) = fit_group([backdrop], brief, {history.name: train_networks(backdrop, brief)})
        answers = predict(fit, history, around.timeline, around.outlook, self.questions(month), levels)
        return answers.mean, levels.at(answers.quantiles, 0.5)

    def trial(self, history: History, month: Month) -> "Trial":
        backdrop, asked = self.backdrop(history, month), self.questions(month)
        forecast, zone = self.site.forecasts[self.forecast], self.site.timezone
        prepared = prepare(backdrop, forecast, zone, MOST_ROWS["thorough"])
        learnt, tested = prepared.selected, []
        for rows, values in history.versions(asked.issued):
            then = replace(backdrop, values=values, outlook=self.surroundings.outlook)
            examples = prepared.encoder(then, asked[rows]).examples.with_columns(prepared.examples.names)
            tested.append(filled(examples, prepared.fill).with_columns(learnt.names))
        return Trial(learnt, tested)


@dataclass(frozen=True)
class Trial:
    """A cutoff's examples, and those of the month after it. A model needs one fit here, and no contest."""

    learnt: Examples
    tested: list[Examples]  # in parts, between which a mask changed what was known

    def gather(self, function: Callable[[Examples], Floats]) -> Floats:
        return np.concatenate([function(part) for part in self.tested])

    def forecast(self, model: Estimator) -> Floats:
        return self.gather(lambda rows: rows.anchor + rows.scale * model.predict(rows))

    @property
    def measured(self) -> Floats:
        return self.gather(lambda rows: rows.backdrop.history.measured[rows.target])


def nrmse(forecast: Floats, actual: Floats) -> float:
    """Over the rows with a measured value."""
    known = np.isfinite(actual)
    return float(np.sqrt(np.mean((forecast - actual)[known] ** 2)) / actual[known].std())
