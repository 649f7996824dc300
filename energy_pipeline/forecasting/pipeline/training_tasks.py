"""The model files that a run needs, as tasks and batches for the clustering and training steps."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from fractions import Fraction

import pandas as pd

from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.data.feeds import FED, FEEDING, Feed
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.timeline import seconds
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.forecasting.pipeline.model_files import folder_of
from energy_pipeline.forecasting.pipeline.refits import RefitSchedule
from energy_pipeline.forecasting.pipeline.run_plan import CutoffPeriod, ModelledSeries, Refit, RunPlan
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder, SharedInputs
from energy_pipeline.forecasting.training.archive import can_load
from energy_pipeline.forecasting.training.candidates import Candidates
from energy_pipeline.forecasting.training.clustering import Clusters
from energy_pipeline.forecasting.training.fitting import TrainingConfig
from energy_pipeline.forecasting.training.pooling import MIN_SERIES, POOLED
from energy_pipeline.hashing import digest
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site

# Part of each model's hash. Raise it when a change to the method should refit what is stored.
METHOD_VERSION = 3
LARGEST_POOL = 24
FITS_PER_BATCH, LEAN_FITS_PER_BATCH = 16, 200  # a minute or two of two cores

Cutoff = tuple[str, int]  # a forecast's name, and the time in epoch seconds


@dataclass(frozen=True)
class TrainingTask:
    """Series that are fitted together."""

    forecast: str
    cutoff: int
    config: TrainingConfig
    files: dict[str, str]  # by series: the model's file, named for a hash of all that goes into it
    upstream: dict[str, str]  # the files of the series whose forecasts are features of these
    clusters: dict[str, Clusters] = field(default_factory=dict)  # by series, once they have been read

    @property
    def share_of_batch(self) -> Fraction:
        return Fraction(
            len(self.files), LEAN_FITS_PER_BATCH if self.config.candidates.lean else FITS_PER_BATCH
        )

    def context(
        self, series: str, scratch: ScratchFolder, shared: SharedInputs, weather: WeatherForecasts
    ) -> ForecastContext:
        """One of the series, as it was known at the cutoff."""
        history = scratch.history(series)
        return ForecastContext(shared.timeline, history, history.as_of(self.cutoff), weather, self.cutoff)


@dataclass(frozen=True)
class TrainingBatch:
    scratch: ScratchFolder
    tasks: list[TrainingTask]
    label: str  # for progress lines, such as ", batch 2 of 5"

    @property
    def series_count(self) -> int:
        return sum(len(task.files) for task in self.tasks)


def forecasting_settings(site: Site) -> str:
    """A hash of the method and of the settings that clusters, models and forecasts depend on."""
    place = site.timezone, site.step, site.latitude, site.longitude, site.country
    levels = [site.levels(name) for name in site.forecasts]
    return digest(
        METHOD_VERSION,
        place,
        site.forecasts,
        levels,
        site.series,
        site.effort,
        site.models,
        site.districts,
        site.pretrained,
    )


def training_tasks(plan: RunPlan) -> list[TrainingTask]:
    tasks = []
    for period in {(period.forecast, period.cutoff): period for period in plan.periods}.values():
        tasks += _tasks(plan, period.forecast, period, plan.feed and plan.feed.as_of(period.cutoff))
    # A feed is fitted at the shared cutoffs, so a refit does without it.
    return tasks + [task for p in plan.periods if p.refit for task in _tasks(plan, p.forecast, p.refit, None)]


def files_by_cutoff(tasks: list[TrainingTask]) -> dict[Cutoff, dict[str, str]]:
    """By forecast and cutoff, each series' model file."""
    files: dict[Cutoff, dict[str, str]] = {}
    for task in tasks:
        files.setdefault((task.forecast, task.cutoff), {}).update(task.files)
    return files


def former_cutoffs(
    refits: RefitSchedule, recorded: Iterable[Cutoff], current: Iterable[Cutoff]
) -> list[Cutoff]:
    """The recorded cutoffs in the `current` ones' months that `retrain` or older readings have voided."""
    site = refits.site

    def month_of(cutoff: int) -> Month:
        return Month.of(pd.Timestamp(cutoff, unit="s", tz="UTC"), site.timezone)

    months = {(forecast, month_of(cutoff)) for forecast, cutoff in current}
    valid = {
        (f, m): [*seconds(site.forecasts[f].cutoffs(m, site.timezone)), *refits.of_month(f, m)]
        for f, m in months
    }
    return [(f, cutoff) for f, cutoff in recorded if cutoff not in valid.get((f, month_of(cutoff)), [cutoff])]


def still_due(scratch: ScratchFolder, tasks: list[TrainingTask]) -> list[TrainingTask]:
    """The tasks with a model file that is missing or cannot be loaded."""
    return [task for task in tasks if not all(can_load(scratch.models / f) for f in task.files.values())]


def in_batches(scratch: ScratchFolder, tasks: list[TrainingTask]) -> list[TrainingBatch]:
    """A cutoff's tasks stay in one batch if one of them feeds another."""
    batches: list[list[TrainingTask]] = []
    for task in tasks:
        feeding = any(o.config.feeds and o.cutoff == task.cutoff for o in batches[-1]) if batches else False
        if not batches or (sum(o.share_of_batch for o in batches[-1]) >= 1 and not feeding):
            batches.append([])
        batches[-1].append(task)
    labels = [f", batch {n + 1} of {len(batches)}" * (len(batches) > 1) for n in range(len(batches))]
    return [TrainingBatch(scratch, batch, label) for batch, label in zip(batches, labels, strict=True)]


def _tasks(
    plan: RunPlan, forecast: str, period: CutoffPeriod | Refit, feed: Feed | None
) -> list[TrainingTask]:
    site = plan.scope.site
    setting = (site.timezone, site.step, site.latitude, site.longitude, site.country, plan.start)
    common = digest(METHOD_VERSION, setting, period.cutoff, period.weather_at_cutoff)
    levels = Levels.of(site.levels(forecast))
    folder = folder_of(site, forecast, period.cutoff)
    tasks: list[TrainingTask] = []
    feeding: dict[str, str] = {}
    for candidates, group in _groups(plan, forecast, period.at_cutoff):
        kind = group[0].kind
        feeds, fed = (bool(feed) and kind in kinds for kinds in (FEEDING, FED))
        config = TrainingConfig(site.forecasts[forecast], site.timezone, levels, candidates, feeds)
        upstream = dict(feeding) if fed else {}
        key = digest(common, config, [period.at_cutoff[s.name] for s in group], fed and (feed, upstream))
        files = {series.name: f"{folder}/{digest(key, series.name)}.npz" for series in group}
        tasks.append(TrainingTask(forecast, period.cutoff, config, files, upstream))
        feeding |= files if feeds else {}
    return tasks


def candidates_of(site: Site, forecast: str, series: ModelledSeries) -> Candidates:
    asked = Candidates.of(site, site.require_series(series.parent or series.name))
    return asked.for_series(is_part=bool(series.parent), is_nowcast=site.forecasts[forecast].is_nowcast)


def _groups(
    plan: RunPlan, forecast: str, fitted: Collection[str]
) -> list[tuple[Candidates, list[ModelledSeries]]]:
    """Similar series in pools of even size, and the rest alone. Series that use a feed come last."""
    site, similar = plan.scope.site, defaultdict(list)
    for series in sorted(plan.series, key=lambda series: series.kind in FED):
        if series.name in fitted:
            candidates = candidates_of(site, forecast, series)
            similar[candidates, series.kind, series.name.removeprefix(series.parent or series.name)].append(
                series
            )
    groups = []
    for (asked, kind, _), alike in similar.items():
        # A fed model learns from every out-of-fold forecast of its feeders, which lean ones do not make.
        candidates = asked if plan.feed and kind in FEEDING else asked.for_group_size(len(alike))
        pooled = POOLED in candidates.names and len(alike) >= MIN_SERIES
        count = -(-len(alike) // LARGEST_POOL) if pooled else len(alike)
        edges = [len(alike) * i // count for i in range(count + 1)]
        groups += [(candidates, alike[start:end]) for start, end in itertools.pairwise(edges)]
    return groups
