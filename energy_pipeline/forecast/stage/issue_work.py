"""Issuing a batch: files in, files out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from energy_pipeline.forecast import archive
from energy_pipeline.forecast.arrays import Flags, Floats
from energy_pipeline.forecast.examples import Backdrop
from energy_pipeline.forecast.features.encoder import Encoder
from energy_pipeline.forecast.feeds import FED, FEEDING, Upstream
from energy_pipeline.forecast.forecaster import UNFITTED, Fit, Trail
from energy_pipeline.forecast.levels import Levels
from energy_pipeline.forecast.outlook import Outlook, Track
from energy_pipeline.forecast.predicting import Answers, predict
from energy_pipeline.forecast.questions import Questions
from energy_pipeline.forecast.stage.desk import Surroundings
from energy_pipeline.forecast.stage.issue_orders import IssueBatch, IssueOrder
from energy_pipeline.forecast.stage.threads import threads
from energy_pipeline.forecast.stand_in import stand_in
from energy_pipeline.forecast.timeline import seconds, timestamps
from energy_pipeline.forecast.totals import split_agreeing, total_of, turbine_agreeing
from energy_pipeline.progress import Progress
from energy_pipeline.site.clock import SECOND, ticks
from energy_pipeline.site.series import TOTALS


def issue_batch(batch: IssueBatch) -> None:
    surroundings = batch.desk.surroundings()
    progress = Progress("Forecasting", sum(len(order.series) for order in batch.orders))
    with threads() as each:
        list(each(lambda order: Issuing(batch, order, surroundings, progress).write(), batch.orders))


class Issuing:
    """The forecasts of every series, part and total for one cutoff."""

    def __init__(
        self, batch: IssueBatch, order: IssueOrder, surroundings: Surroundings, progress: Progress
    ) -> None:
        self.site, self.desk, self.order, self.progress = batch.site, batch.desk, order, progress
        self.surroundings, self.timeline = surroundings, surroundings.timeline
        self.levels = Levels.of(self.site.levels(order.forecast))
        forecast, zone = self.site.forecasts[order.forecast], self.site.timezone
        # Intervals follow the errors since the cutoff, so even a live run goes through the earlier issues.
        since = ticks(
            forecast.issue, zone, pd.Timestamp(order.cutoff, unit="s", tz="UTC"), order.issues[-1] + SECOND
        )
        self.asked = Questions.at(since, forecast, zone, self.timeline)
        self.answers: dict[str, Answers] = {}
        self.trails: dict[str, Trail] = {}
        self.refined: dict[str, dict[str, Floats]] = {}

    def write(self) -> None:
        self._predict([s.name for s in self.order.series if s.kind not in FED], self.surroundings.outlook)
        self._predict([s.name for s in self.order.series if s.kind in FED], self._fed_outlook())
        self._agree_parts()
        self._stand_in()
        self._add_totals()
        wanted = np.isin(self.asked.issued, seconds(self.order.issues))
        pq.write_table(pa.concat_tables(self._tables(wanted)), self.order.result)

    def _predict(self, names: list[str], outlook: Outlook) -> None:
        for name in names:
            file = self.order.models.get(name)
            fit: Fit = archive.load(self.desk.models / file) if file else UNFITTED
            self.answers[name] = predict(
                fit, self.desk.history(name), self.timeline, outlook, self.asked, self.levels
            )
            if fit.forecaster:
                self.trails[name] = fit.forecaster.trail
                self._refine(name, fit.forecaster.encoder, outlook)
            self.progress.advance()

    def _refine(self, name: str, encoder: Encoder, outlook: Outlook) -> None:
        if encoder.refiner and not (history := self.desk.history(name)).parent:
            cutoff = self.order.cutoff  # the refiner reads the weather alone, as of each row's issue
            encoded = encoder(
                Backdrop(self.timeline, history, history.as_of(cutoff), outlook, cutoff), self.asked
            )
            refined, blind = encoder.refiner.predict(encoded.examples), encoded.blind()
            self.refined[name] = {quantity: np.where(blind, np.nan, v) for quantity, v in refined.items()}

    def _fed_outlook(self) -> Outlook:
        outlook, feed = self.surroundings.outlook, self.surroundings.feed
        feeding = [s.name for s in self.order.series if s.kind in FEEDING and s.name in self.order.models]
        if not (feed and feeding):
            return outlook
        forecasts = {
            name: self.trails[name]
            .track(self.timeline)
            .then(Track.of(self.asked.target, self.asked.issued, self.answers[name].mean))
            for name in feeding
            if name in self.trails
        }
        histories = {name: self.desk.history(name) for name in feeding}
        return outlook.plus(feed(Upstream(self.order.cutoff, self.timeline, outlook, histories, forecasts)))

    def _agree_parts(self) -> None:
        found = self.answers
        for name in {series.parent for series in self.order.series if series.parent} & found.keys():
            base, controllable, own_use = (f"{name}.{part}" for part in ("base", "controllable", "own_use"))
            if base in found and controllable in found:
                found[base], found[controllable] = split_agreeing(
                    found[name], found[base], found[controllable]
                )
            if own_use in found:
                found[f"{name}.produced"], found[own_use] = turbine_agreeing(found[name], found[own_use])

    def _stand_in(self) -> None:
        for name in self.site.stand_ins:
            capacity = self.site.listed(name).capacity_kw or 0.0
            regional = stand_in(name, capacity, self.surroundings.outlook, self.asked, self.levels)
            self.answers[name] = self.answers[name].otherwise(regional) if name in self.answers else regional

    def _add_totals(self) -> None:
        wholes = sorted({s.name for s in self.order.series if s.parent is None} | set(self.site.stand_ins))
        for total, kinds in TOTALS.items():
            if names := [name for name in wholes if self.site.listed(name).kind in kinds]:
                parts, trails = (
                    [self.answers[n] for n in names],
                    [self.trails[n] for n in names if n in self.trails],
                )
                self.answers[total] = total_of(parts, trails, self.asked, self.timeline, self.levels)

    def _tables(self, wanted: Flags) -> Iterator[pa.Table]:
        published = np.isin(self.levels.all, self.levels.published)
        for name, answers in sorted(self.answers.items()):
            rows = wanted & np.isfinite(answers.mean)
            quantiles = answers.quantiles[rows][:, published] + 0.0  # which turns -0.0 into 0.0
            yield pa.table(
                {
                    "series": pa.repeat(name, len(quantiles)),
                    "issued_at": timestamps(self.asked.issued[rows]),
                    "starts_at": timestamps(self.timeline.time(self.asked.target[rows])),
                    "mean": answers.mean[rows] + 0.0,
                    "quantiles": pa.FixedSizeListArray.from_arrays(quantiles.ravel(), quantiles.shape[1]),
                    "model": pa.array(answers.model[rows], pa.string()),
                    "fallback": pa.array(answers.fallback[rows], pa.string()),
                    "refined_weather": _as_maps(self.refined.get(name, {}), rows),
                }
            )


def _as_maps(columns: dict[str, Floats], rows: Flags) -> pa.Array:
    count, values = int(rows.sum()), np.ravel([column[rows] for column in columns.values()], "F")
    keys = pa.array(list(columns) * count, pa.string())
    return pa.MapArray.from_arrays(
        np.arange(count + 1) * len(columns), keys, pa.array(values, from_pandas=True)
    )
