"""Issuing a batch: files in, files out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from energy_pipeline.files import replacing
from energy_pipeline.forecast.arrays import Flags, Floats
from energy_pipeline.forecast.effort import CROWD
from energy_pipeline.forecast.feeds import FED, FEEDING, Upstream
from energy_pipeline.forecast.levels import Levels
from energy_pipeline.forecast.outlook import Outlook
from energy_pipeline.forecast.pooling import Each
from energy_pipeline.forecast.predicting import Answers
from energy_pipeline.forecast.questions import Questions
from energy_pipeline.forecast.stage.agenda import Listed
from energy_pipeline.forecast.stage.cores import processes, threads
from energy_pipeline.forecast.stage.desk import Surroundings
from energy_pipeline.forecast.stage.issue_orders import IssueBatch, IssueOrder
from energy_pipeline.forecast.stage.issue_series import Issued, Issuer
from energy_pipeline.forecast.stand_in import stand_in
from energy_pipeline.forecast.timeline import seconds, timestamps
from energy_pipeline.forecast.totals import split_agreeing, total_of, turbine_agreeing
from energy_pipeline.progress import Progress
from energy_pipeline.site.clock import SECOND, ticks
from energy_pipeline.site.series import TOTALS


def issue_batch(batch: IssueBatch) -> None:
    surroundings, sizes = batch.desk.surroundings(), [len(order.series) for order in batch.orders]
    progress = Progress("Forecasting", sum(sizes))
    # A large site's series run side by side, and a small one's cutoffs.
    if max(sizes) > CROWD:
        with processes() as each:
            for order in batch.orders:
                Issuing(batch, order, surroundings, progress).write(each)
    else:
        with threads() as each:
            list(each(lambda order: Issuing(batch, order, surroundings, progress).write(map), batch.orders))


class Issuing:
    """The forecasts of every series, part and total for one cutoff."""

    def __init__(
        self, batch: IssueBatch, order: IssueOrder, surroundings: Surroundings, progress: Progress
    ) -> None:
        self.site, self.desk, self.order, self.progress = batch.site, batch.desk, order, progress
        self.surroundings, self.timeline = surroundings, surroundings.timeline
        self.levels = Levels.of(self.site.levels(order.forecast))
        forecast, zone = self.site.forecasts[order.forecast], self.site.timezone
        since = ticks(
            forecast.issue, zone, pd.Timestamp(order.cutoff, unit="s", tz="UTC"), order.issues[-1] + SECOND
        )
        asked = Questions.at(since, forecast, zone, self.timeline)
        wanted = np.isin(asked.issued, seconds(order.issues))
        self.issuer = Issuer(
            self.desk, order.cutoff, self.timeline, surroundings.outlook, asked, wanted, self.levels
        )
        self.asked = asked[wanted]
        self.issued: dict[str, Issued] = {}
        self.answers: dict[str, Answers] = {}

    def write(self, each: Each) -> None:
        self._predict(each, [s for s in self.order.series if s.kind not in FED], self.surroundings.outlook)
        self._predict(each, [s for s in self.order.series if s.kind in FED], self._fed_outlook())
        self._agree_parts()
        self._stand_in()
        self._add_totals()
        with replacing(self.order.result) as scratch:
            pq.write_table(pa.concat_tables(self._tables()).combine_chunks(), scratch)

    def _predict(self, each: Each, series: list[Listed], outlook: Outlook) -> None:
        has_feed = self.surroundings.feed is not None
        tasks = [(s.name, self.order.models.get(s.name), has_feed and s.kind in FEEDING) for s in series]
        for (name, *_), issued in zip(tasks, each(replace(self.issuer, outlook=outlook), tasks), strict=True):
            self.issued[name], self.answers[name] = issued, issued.answers
            self.progress.advance()

    def _fed_outlook(self) -> Outlook:
        outlook, feed = self.surroundings.outlook, self.surroundings.feed
        feeding = [s.name for s in self.order.series if s.kind in FEEDING and s.name in self.order.models]
        if not (feed and feeding):
            return outlook
        forecasts = {name: track for name in feeding if (track := self.issued[name].track)}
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
                parts = [self.answers[name] for name in names]
                trails = [
                    trail for name in names if name in self.issued and (trail := self.issued[name].trail)
                ]
                self.answers[total] = total_of(parts, trails, self.asked, self.timeline, self.levels)

    def _tables(self) -> Iterator[pa.Table]:
        published = np.isin(self.levels.all, self.levels.published)
        for name, answers in sorted(self.answers.items()):
            rows = np.isfinite(answers.mean)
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
