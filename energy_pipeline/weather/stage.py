"""Storing, for the issues of a run, the verdicts and the field that the demand forecast was given."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from energy_pipeline.durations import SECOND
from energy_pipeline.forecasting.data.feeds import FEEDING, Upstream
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.timeline import timestamps
from energy_pipeline.forecasting.data.weather import Vintages
from energy_pipeline.forecasting.pipeline.loading import (
    first_reading,
    forecast_series,
    load_histories,
    load_weather,
    timeline_between,
)
from energy_pipeline.forecasting.training.candidates import Candidates
from energy_pipeline.forecasting.training.fitting import TrainingConfig, load_fit
from energy_pipeline.hashing import digest
from energy_pipeline.progress import Progress
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.series import Series
from energy_pipeline.warehouse.database import Connection, insert, scalar
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.records import finish, finished_with
from energy_pipeline.weather.loading import network_of
from energy_pipeline.weather.tables import BY_CUTOFF, BY_ISSUE, table_rows
from energy_pipeline.weather.trials import compare_temperature_inputs

STAGE, TRIALS = "weather", "weather trials"
TOTAL = "total_demand"

MODELS = """
    select epoch(cutoff)::bigint as cutoff, series, kind, file, fallback is null as fitted
    from core_models join core_series using (series)
    where forecast = $forecast and cutoff >= $start and cutoff < $end
    order by all
"""
FORECASTS = """
    select series, epoch(issued_at)::bigint as issued, epoch(starts_at)::bigint as starts, mean
    from out_forecasts
    semi join (from core_series where kind in ('sensor', 'solar') and role = 'measured') using (series)
    where forecast = $forecast and month = $month and issued_at between $first and $last
"""
FINGERPRINT = f"select sum(hash(series, issued, starts, mean)) from ({FORECASTS})"
LEFT_OUT = """
    select distinct series, reason from core_sensors
    where verdict not in ('kept', 'new') and cutoff = (select max(cutoff) from core_sensors)
    order by all
"""


@dataclass(frozen=True)
class ForecastMonth:
    """One forecast's month, from a `first` to a `last` issue."""

    forecast: str
    month: Month
    first: pd.Timestamp
    last: pd.Timestamp

    def __str__(self) -> str:
        return f"{self.forecast} {self.month}"

    @property
    def key(self) -> dict[str, object]:
        return {"forecast": self.forecast, "month": self.month.first_day}

    @property
    def within(self) -> dict[str, object]:
        return self.key | {"first": self.first, "last": self.last}

    def whole(self, zone: str) -> "ForecastMonth":
        return replace(self, first=self.month.start(zone), last=self.month.end(zone) - SECOND)


class WeatherStage:
    def __init__(self, project: Project, scope: Scope) -> None:
        self.project, self.site, self.warehouse, self.network = (
            project,
            project.site,
            project.warehouse,
            network_of(project),
        )
        self.parts = [
            ForecastMonth(forecast, month, *scope.bounds(forecast, month))
            for forecast in scope.forecasts
            for month in scope.issues(forecast)
        ]

    def run(self) -> int:
        """Returns the number of months that were worked on."""
        progress, worked = Progress("Local weather", len(self.parts)), 0
        for part in self.parts:
            with self.warehouse.reading() as db:
                span = {
                    "start": part.month.start(self.site.timezone),
                    "end": part.month.end(self.site.timezone),
                }
                models = db.execute(MODELS, {"forecast": part.forecast} | span).df()
                network = self.network.as_of(int(part.last.timestamp()))
                inputs = digest(network, models, part.within, scalar(db, FINGERPRINT, part.within))
                # Trials fit models, so single issues renew them only once a day.
                if part == part.whole(self.site.timezone):
                    tried = digest(inputs, finished_with(db, "forecast", str(part)))
                else:
                    tried = digest(network, part.last.date())
                fields_due = finished_with(db, STAGE, str(part)) != inputs
                trials_due = finished_with(db, TRIALS, str(part)) != tried and self._are_kept(models)
            if fields_due:
                self._store_fields(part, models, inputs)
            if trials_due:
                self._store_trials(part, models, tried)
            worked += fields_due or trials_due
            progress.advance()
        return worked

    def _are_kept(self, models: pd.DataFrame) -> bool:
        """A replay of single issues does not bring back the pruned models of the month's other cutoffs."""
        return all((self.project.models / file).exists() for file in models["file"])

    def _store_fields(self, part: ForecastMonth, models: pd.DataFrame, inputs: str) -> None:
        issued, rows = self._issued(part), defaultdict(list)
        forecast = self.site.forecasts[part.forecast]
        cutoffs = forecast.cutoff_of(issued["issued"].to_numpy(), part.month, self.site.timezone)
        for cutoff, forecasts in issued.groupby(cutoffs):
            upstream = self._upstream(int(cutoff), forecasts)
            fitted = set(models.loc[(models["cutoff"] == cutoff) & models["fitted"], "series"])
            if fitted_network := self.network.fit(upstream, fitted):
                for table, frame in table_rows(
                    fitted_network, upstream, placed=self.network.positions is not None
                ):
                    rows[table].append(frame)
        served = replace(part, first=min([part.first, *timestamps(np.unique(cutoffs))]))
        with self.warehouse.transaction() as db:
            for table in BY_CUTOFF:
                _replace(db, table, served, rows[table], "cutoff")
            for table in BY_ISSUE:
                _replace(db, table, part, rows[table], "issued_at")
            replace_findings(db, STAGE, _sensors_left_out(db))
            finish(db, STAGE, str(part), inputs)

    def _store_trials(self, part: ForecastMonth, models: pd.DataFrame, inputs: str) -> None:
        part = part.whole(self.site.timezone)
        rows = self._trials(part, models[models["fitted"]])
        with self.warehouse.transaction() as db:
            _replace(db, "out_demand_trials", part, rows, "issued_at")
            finish(db, TRIALS, str(part), inputs)

    def _trials(self, part: ForecastMonth, models: pd.DataFrame) -> list[pd.DataFrame]:
        """From the month's first cutoff at which both a sensor and a demand had a model."""
        sensors, demands = (
            set(models.loc[models["kind"].isin(k), "cutoff"]) for k in (["sensor"], ["demand", "net"])
        )
        cutoff = min(sensors & demands, default=None)
        if cutoff is None or (issued := self._issued(part).query("issued >= @cutoff")).empty:
            return []
        upstream, forecasts = self._upstream(cutoff, issued), {}
        for model in models[(models["cutoff"] == cutoff) & models["kind"].isin(FEEDING)].itertuples():
            if forecaster := load_fit(self.project.models / model.file).forecaster:
                before = forecaster.hindcast.as_vintages(upstream.timeline)
                forecasts[model.series] = before.merged(upstream.forecasts[model.series])
        upstream = replace(upstream, forecasts=forecasts)
        fitted_network = self.network.fit(upstream, forecasts)
        if not (fitted_network and fitted_network.kept):
            return []
        forecast, zone = self.site.forecasts[part.forecast], self.site.timezone
        config = TrainingConfig(forecast, zone, Levels.of([0.5]), Candidates("fast", named=("linear",)))
        index = ForecastIndex.at(timestamps(np.unique(issued["issued"])), forecast, zone, upstream.timeline)
        return [compare_temperature_inputs(self._demand, fitted_network, upstream, config, index)]

    def _issued(self, part: ForecastMonth) -> pd.DataFrame:
        return self.warehouse.frame(FORECASTS, part.within)

    def _upstream(self, cutoff: int, issued: pd.DataFrame) -> Upstream:
        known, rows = self._known, dict(iter(issued.groupby("series")))
        forecasts = {}
        for name in known.histories:
            starts, moments, mean = (
                rows.get(name, issued[:0])[c].to_numpy() for c in ("starts", "issued", "mean")
            )
            forecasts[name] = Vintages.of(known.timeline.index(starts), moments, mean)
        return replace(known, cutoff=cutoff, forecasts=forecasts)

    @cached_property
    def _known(self) -> Upstream:
        """The weather and the feeding series. Read only if there is work to do."""
        zone, last = self.site.timezone, max(part.month for part in self.parts)
        ends = [f.ends(pd.DatetimeIndex([last.end(zone)]), zone)[0] for f in self.site.forecasts.values()]
        with self.warehouse.reading() as db:
            first = first_reading(db)
        timeline = timeline_between(self.site, first, max(ends))
        with self.warehouse.reading() as db:
            series = forecast_series(db)
            histories = load_histories(db, self.site, series[series["kind"].isin(FEEDING)], timeline)
            return Upstream(0, timeline, load_weather(db, timeline), {h.name: h for h in histories}, {})

    @cached_property
    def _demand(self) -> History:
        """The total, read as if it were one meter."""
        site, timeline = (
            self.site.model_copy(update={"series": {TOTAL: Series(kind="net")}}),
            self._known.timeline,
        )
        listed = pd.DataFrame([{"series": TOTAL, "kind": "net", "parent": None, "capacity_kw": None}])
        with self.warehouse.reading() as db:
            return load_histories(db, site, listed, timeline)[0]


def _replace(db: Connection, table: str, part: ForecastMonth, rows: list[pd.DataFrame], column: str) -> None:
    within = f"forecast = $forecast and month = $month and {column} between $first and $last"
    db.execute(f"delete from {table} where {within}", part.within)
    if rows:
        insert(db, table, pd.concat(rows).assign(**part.key))


def _sensors_left_out(db: Connection) -> list[Finding]:
    """At the newest cutoff. The other sensors stand in, so nobody has to act."""
    remedy = "If it is badly placed or broken, move or mend it. It is judged again at each retraining."
    return [
        Finding("sensor_left_out", name, why, "It is left out of the local temperature.", remedy, "notice")
        for name, why in db.execute(LEFT_OUT).fetchall()
    ]
