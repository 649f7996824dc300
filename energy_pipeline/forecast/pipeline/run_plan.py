"""What a run has to fit and issue, and the hashes that say whether that was done already."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecast.data.arrays import Flags, Ints, latest_known
from energy_pipeline.forecast.data.feeds import Feed
from energy_pipeline.forecast.data.history import History
from energy_pipeline.forecast.data.timeline import seconds
from energy_pipeline.forecast.pipeline.loading import (
    first_reading,
    forecast_series,
    load_histories,
    load_outlook,
    timeline_between,
)
from energy_pipeline.forecast.pipeline.scratch import ScratchFolder, SharedInputs
from energy_pipeline.hashing import digest
from energy_pipeline.parallel import parallel_map
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.series import Kind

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
    """What one series adds to a period."""

    series: str
    alive: Flags  # the issues at which it had lately reported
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


def plan_run(
    project: Project, scope: Scope, feed: Feed | None, run: str = "none", only: str | None = None
) -> RunPlan:
    """Reads the warehouse, and leaves on a desk all that the batches need: of every series, or `only` one."""
    site, scratch, periods = project.site, ScratchFolder.under(project.home, run), _periods(scope)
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
        shared = SharedInputs(timeline, load_outlook(db, timeline), feed)
    scratch.put(shared)

    def load(start: int) -> list[list[SeriesHashes]]:
        with project.warehouse.reading() as db:
            histories = load_histories(db, site, series[start : start + SERIES_AT_ONCE], timeline)
        for history in histories:
            scratch.put(history)
        return [list(_traces(history, periods)) for history in histories]

    # One thread hashes while the other reads.
    traces = list(itertools.chain(*parallel_map(load, range(0, len(series), SERIES_AT_ONCE), 2)))
    for period, found in zip(periods, zip(*traces, strict=True), strict=False):
        period.at_cutoff = {trace.series: trace.at_cutoff for trace in found if trace.at_cutoff}
        period.at_end = {trace.series: trace.at_end for trace in found if trace.at_end}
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
    for track in shared.weather_forecasts.tracks.values():
        for ahead in (0, shared.timeline.steps(24)):  # after a gap, weather may start with tomorrow
            found |= np.isfinite(track.at(first + ahead, issues))
    return found


def _traces(history: History, periods: list[CutoffPeriod]) -> Iterator[SeriesHashes]:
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
    """Of all that was known of a series at that moment, and of when it became known."""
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
    """Of the weather known at `moment` that forecasts of intervals up to `until` can read."""
    tracks = shared.known(moment, until).tracks
    return digest(list(tracks), *(array for track in tracks.values() for array in (track.keys, track.values)))


def by_month(periods: list[CutoffPeriod]) -> dict[tuple[str, Month], list[CutoffPeriod]]:
    grouped = defaultdict(list)
    for period in periods:
        grouped[period.forecast, period.month].append(period)
    return dict(grouped)
