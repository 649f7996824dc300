"""The series and cutoffs of a run, with hashes of their inputs that tell whether work is already done."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.arrays import Flags, Ints, latest_known
from energy_pipeline.forecasting.data.feeds import Feed
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import seconds
from energy_pipeline.forecasting.pipeline.loading import (
    first_reading,
    forecast_series,
    load_histories,
    load_weather,
    timeline_between,
)
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder, SharedInputs
from energy_pipeline.hashing import digest
from energy_pipeline.parallel import parallel_map
from energy_pipeline.project import Project
from energy_pipeline.quality import weather
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.series import Kind
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import scalar

SILENT_DAYS = 7  # after which a site with no readings and no weather is not replayed
SERIES_AT_ONCE = 100


@dataclass(frozen=True)
class ModelledSeries:
    """A series that gets a model."""

    name: str
    kind: Kind
    parent: str | None


@dataclass
class CutoffPeriod:
    """The issues of one forecast that share a cutoff."""

    forecast: str
    month: Month
    cutoff: int
    issues: pd.DatetimeIndex
    at_cutoff: dict[str, str] = field(default_factory=dict)  # hashes of the series with readings by then
    at_end: dict[str, str] = field(default_factory=dict)  # the same, at the last issue
    weather_at_cutoff: str = ""
    weather_at_end: str = ""


@dataclass(frozen=True)
class SeriesHashes:
    """One series in one period. A hash is None if it had no reading by then."""

    series: str
    alive: Flags  # by issue: whether it had a reading in the last SILENT_DAYS
    at_cutoff: str | None
    at_end: str | None


@dataclass(frozen=True)
class RunPlan:
    scratch: ScratchFolder
    scope: Scope
    series: list[ModelledSeries]
    periods: list[CutoffPeriod]
    start: int = 0  # of the timeline
    feed: Feed | None = None


def require_data(project: Project) -> None:
    """Raises unless the readings have been masked, and any weather resampled."""
    site = project.site
    with project.warehouse.reading() as db:
        if not scalar(db, "select count(*) from core_versions"):
            raise MissingUpstreamError("core_readings", "There are no masked readings yet.")
        if (site.weather or site.open_meteo or site.regional) and not weather.has_run(db):
            raise MissingUpstreamError("core_weather", "The weather has not been resampled yet.")


def plan_run(
    project: Project, scope: Scope, feed: Feed | None, scratch: ScratchFolder, only: str | None = None
) -> RunPlan:
    """Writes the batches' inputs to the scratch folder, for every series or `only` one."""
    site, periods = project.site, _periods(scope)
    with project.warehouse.reading() as db:
        series, first = forecast_series(db), first_reading(db)
    if only is not None:
        series = series[series["series"] == only]
    listed = [
        ModelledSeries(*row)
        for row in series[["series", "kind", "parent"]].astype(object).where(series.notna(), None).to_numpy()
    ]
    periods = [period for period in periods if period.issues[-1] > first]
    if not periods:
        return RunPlan(scratch, scope, listed, [])

    end = max(site.forecasts[p.forecast].ends(p.issues[-1:], site.timezone)[0] for p in periods)
    timeline = timeline_between(site, first, end)
    with project.warehouse.reading() as db:
        shared = SharedInputs(timeline, load_weather(db, timeline), feed)
    scratch.put(shared)

    def load(start: int) -> list[list[SeriesHashes]]:
        with project.warehouse.reading() as db:
            histories = load_histories(db, site, series[start : start + SERIES_AT_ONCE], timeline)
        for history in histories:
            scratch.put(history)
        return [list(_series_hashes(history, periods)) for history in histories]

    # One thread hashes while the other reads.
    by_series = list(itertools.chain(*parallel_map(load, range(0, len(series), SERIES_AT_ONCE), 2)))
    for period, found in zip(periods, zip(*by_series, strict=True), strict=False):
        period.at_cutoff = {hashes.series: hashes.at_cutoff for hashes in found if hashes.at_cutoff}
        period.at_end = {hashes.series: hashes.at_end for hashes in found if hashes.at_end}
        alive = np.any([_has_weather(shared, seconds(period.issues)), *(t.alive for t in found)], axis=0)
        period.issues = period.issues[alive | (scope.at is not None)]
    periods = [period for period in periods if len(period.issues) and period.at_end]
    for period in periods:
        last = period.issues[-1:]
        issued, until = (
            seconds(last)[0],
            seconds(site.forecasts[period.forecast].ends(last, site.timezone))[0],
        )
        period.weather_at_cutoff = _weather_hash(shared, period.cutoff, period.cutoff)
        period.weather_at_end = _weather_hash(shared, issued, until)
    return RunPlan(scratch, scope, listed, periods, timeline.start, feed)


def _periods(scope: Scope) -> list[CutoffPeriod]:
    periods = []
    for name in scope.forecasts:
        for month, issues in scope.issues(name).items():
            latest = scope.site.forecasts[name].cutoff_of(seconds(issues), month, scope.site.timezone)
            periods += [CutoffPeriod(name, month, int(c), issues[latest == c]) for c in np.unique(latest)]
    return periods


def _has_weather(shared: SharedInputs, issues: Ints) -> Flags:
    first, found = shared.timeline.index(issues), np.zeros(len(issues), bool)
    for track in shared.weather_forecasts.vintages.values():
        for ahead in (0, shared.timeline.steps(24)):  # after a gap, weather may start with tomorrow
            found |= np.isfinite(track.at(first + ahead, issues))
    return found


def _series_hashes(history: History, periods: list[CutoffPeriod]) -> Iterator[SeriesHashes]:
    newest, hash_at = latest_known(history.measured), cache(lambda moment: _hash(history, moment))
    for period in periods:
        moments = np.append(seconds(period.issues), period.cutoff)
        last = history.last(moments)
        reading = np.where(last >= 0, newest[last], -1)
        yield SeriesHashes(
            history.name,
            alive=((reading >= 0) & (history.known_at[reading] > moments - SILENT_DAYS * DAY_SECONDS))[:-1],
            at_cutoff=hash_at(period.cutoff) if reading[-1] >= 0 else None,
            at_end=hash_at(int(moments[-2])) if reading[-2] >= 0 else None,
        )


def _hash(history: History, moment: int) -> str:
    """A hash of all that was known of a series at that moment, and of when it became known."""
    known, changes, stops = int(history.last(np.array(moment))) + 1, history.revisions, history.stops
    masked, repaired, announced = (
        t <= moment for t in (changes.masked_at, changes.repaired_at, stops.announced_at)
    )
    return digest(
        (history.name, history.kind, history.capacity),
        history.measured[:known],
        history.known_at[:known],
        *(column[masked] for column in (changes.interval, changes.masked_at, changes.lowered)),
        *(column[repaired] for column in (changes.interval, changes.repaired_at, changes.repair)),
        *(column[announced] for column in (stops.starts_at, stops.ends_at, stops.announced_at)),
        {quantity: _hash(sensor, moment) for quantity, sensor in sorted(history.sensors.items())},
    )


def _weather_hash(shared: SharedInputs, moment: int, until: int) -> str:
    """A hash of the weather known at `moment` that forecasts of intervals up to `until` can read."""
    tracks = shared.known(moment, until).vintages
    return digest(list(tracks), *(array for track in tracks.values() for array in (track.keys, track.values)))


def by_month(periods: list[CutoffPeriod]) -> dict[tuple[str, Month], list[CutoffPeriod]]:
    grouped = defaultdict(list)
    for period in periods:
        grouped[period.forecast, period.month].append(period)
    return dict(grouped)
