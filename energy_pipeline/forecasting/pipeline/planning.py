"""Making a run's plan, and loading the readings that its batches need into the scratch folder."""

import itertools
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from energy_pipeline.forecasting.data.arrays import Flags, Ints, group_indices
from energy_pipeline.forecasting.data.feeds import Feed
from energy_pipeline.forecasting.data.timeline import Timeline, seconds
from energy_pipeline.forecasting.pipeline.input_hashes import SeriesHashes, series_hashes, weather_hash
from energy_pipeline.forecasting.pipeline.loading import (
    first_reading,
    forecast_series,
    load_histories,
    load_weather,
    timeline_between,
)
from energy_pipeline.forecasting.pipeline.refits import RefitSchedule
from energy_pipeline.forecasting.pipeline.run_plan import CutoffPeriod, ModelledSeries, Refit, RunPlan
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder, SharedInputs
from energy_pipeline.parallel import parallel_map
from energy_pipeline.project import Project
from energy_pipeline.site.scope import Scope
from energy_pipeline.warehouse.known_then import history_hashes

SERIES_AT_ONCE = 100


def plan_run(
    project: Project, scope: Scope, feed: Feed | None, scratch: ScratchFolder, only: str | None = None
) -> RunPlan:
    """Writes the batches' inputs to the scratch folder, for every series or `only` one."""
    with project.warehouse.reading() as db:
        refits = RefitSchedule.read(db, project.site)
    plan = RunPlan(scratch, scope, [], periods_of(scope, refits), refits, feed=feed)
    return plan_periods(project, plan, only=only)[0]


def plan_periods(
    project: Project, plan: RunPlan, *, only: str | None = None, reuse_hashes: bool = False
) -> tuple[RunPlan, pd.DataFrame]:
    """Completes a plan that has only its periods. Also returns the series that were not loaded.

    Those are, with `reuse_hashes`, the series whose hashes at every cutoff are on record.
    """
    site, scope = project.site, plan.scope
    with project.warehouse.reading() as db:
        series, first = forecast_series(db), first_reading(db)
    if only is not None:
        series = series[series["series"] == only]
    listed = [
        ModelledSeries(*row)
        for row in series[["series", "kind", "parent"]].astype(object).where(series.notna(), None).to_numpy()
    ]
    periods = [period for period in plan.periods if period.issues[-1] > first]
    if not periods:
        return replace(plan, series=listed, periods=[]), series[:0]

    end = max(site.forecasts[p.forecast].ends(p.issues[-1:], site.timezone)[0] for p in periods)
    timeline = timeline_between(site, first, end)
    with project.warehouse.reading() as db:
        shared = SharedInputs(timeline, load_weather(db, timeline), plan.feed)
        stored = [history_hashes(db, p.forecast, timeline.start, p.cutoff) for p in periods if reuse_hashes]
    plan.scratch.put(shared)
    reused = set.intersection(*map(set, stored)) if stored else set()
    reused -= {name for period in periods if period.refit for name in period.refit.series}
    is_reused = series["series"].isin(reused)
    by_series = load_whole(project, plan.scratch, series[~is_reused], timeline, periods, at_end=scope.whole)
    by_series += [
        [SeriesHashes(name, np.ones(1, bool), hashes[name], "") for hashes in stored]
        for name in series["series"][is_reused]
    ]
    for period, found in zip(periods, zip(*by_series, strict=True), strict=False):
        period.at_cutoff = {hashes.series: hashes.at_cutoff for hashes in found if hashes.at_cutoff}
        period.at_end = {hashes.series: hashes.at_end for hashes in found if hashes.at_end is not None}
        if refit := period.refit:
            refit.at_cutoff = {hashes.series: hashes.at_refit for hashes in found if hashes.at_refit}
            refit.weather_at_cutoff = weather_hash(shared, refit.cutoff, refit.cutoff)
        alive = np.any([_has_weather(shared, seconds(period.issues)), *(t.alive for t in found)], axis=0)
        period.issues = period.issues[alive | (scope.at is not None)]
    periods = [period for period in periods if len(period.issues) and period.at_end]
    for period in periods:
        last = period.issues[-1:]
        until = seconds(site.forecasts[period.forecast].ends(last, site.timezone))[0]
        period.weather_at_cutoff = weather_hash(shared, period.cutoff, period.cutoff)
        period.weather_at_end = weather_hash(shared, seconds(last)[0], until)
    return replace(plan, series=listed, periods=periods, start=timeline.start), series[is_reused]


def load_whole(
    project: Project,
    scratch: ScratchFolder,
    series: pd.DataFrame,
    timeline: Timeline,
    periods: Collection[CutoffPeriod] = (),
    *,
    at_end: bool = False,
) -> list[list[SeriesHashes]]:
    """Writes those series' histories to the scratch folder. Returns their hashes in each of the periods."""

    def load(start: int) -> list[list[SeriesHashes]]:
        with project.warehouse.reading() as db:
            histories = load_histories(db, project.site, series[start : start + SERIES_AT_ONCE], timeline)
        for history in histories:
            scratch.put(history)
        return [list(series_hashes(history, list(periods), at_end=at_end)) for history in histories]

    # One thread hashes while the other reads.
    return list(itertools.chain(*parallel_map(load, range(0, len(series), SERIES_AT_ONCE), 2)))


def periods_of(scope: Scope, refits: RefitSchedule) -> list[CutoffPeriod]:
    periods = []
    for name in scope.forecasts:
        for month, issues in scope.issues(name).items():
            moments, young = seconds(issues), refits.of_month(name, month)
            shared = latest = scope.site.forecasts[name].cutoff_of(moments, month, scope.site.timezone)
            for cutoff in young:
                latest = np.where(moments >= cutoff, np.maximum(latest, cutoff), latest)
            for cutoff, own in group_indices(latest):
                refit = Refit(cutoff, young[cutoff]) if cutoff in young else None
                periods.append(CutoffPeriod(name, month, int(shared[own[0]]), issues[own], refit))
    return periods


def _has_weather(shared: SharedInputs, issues: Ints) -> Flags:
    first, found = shared.timeline.index(issues), np.zeros(len(issues), bool)
    for track in shared.weather_forecasts.vintages.values():
        for ahead in (0, shared.timeline.steps(24)):  # after a gap, weather may start with tomorrow
            found |= np.isfinite(track.at(first + ahead, issues))
    return found
