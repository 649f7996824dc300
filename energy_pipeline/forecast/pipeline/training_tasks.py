"""Which model files a run needs, and which of them are still to be made."""

import itertools
import logging
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

import pandas as pd

from energy_pipeline.files import sweep
from energy_pipeline.forecast.data.feeds import FED, FEEDING
from energy_pipeline.forecast.data.levels import Levels
from energy_pipeline.forecast.pipeline.cores import MOST_THREADS
from energy_pipeline.forecast.pipeline.run_plan import CutoffPeriod, ModelledSeries, RunPlan
from energy_pipeline.forecast.pipeline.scratch import ScratchFolder
from energy_pipeline.forecast.training.archive import can_load
from energy_pipeline.forecast.training.candidates import Candidates
from energy_pipeline.forecast.training.fitting import TrainingConfig
from energy_pipeline.forecast.training.pooling import FEWEST_SERIES, POOLED
from energy_pipeline.hashing import digest
from energy_pipeline.parallel import parallel_map

log = logging.getLogger(__name__)
# Part of each model's hash. Raise it when a change to the method should refit what is stored.
METHOD = 1
LARGEST_POOL = 24
FITS_PER_BATCH, LEAN_FITS_PER_BATCH = 16, 200  # a minute or two of two cores


@dataclass(frozen=True)
class TrainingTask:
    """Series that are fitted together."""

    forecast: str
    cutoff: int
    config: TrainingConfig
    files: dict[str, str]  # by series: the model's file, named for a hash of all that goes into it
    upstream: dict[str, str]  # the files of the series that feed these

    @property
    def share_of_batch(self) -> Fraction:
        return Fraction(
            len(self.files), LEAN_FITS_PER_BATCH if self.config.candidates.lean else FITS_PER_BATCH
        )


@dataclass(frozen=True)
class TrainingBatch:
    scratch: ScratchFolder
    orders: list[TrainingTask]
    place: str  # among the run's batches, for its progress


def training_tasks(plan: RunPlan) -> list[TrainingTask]:
    return [order for period in plan.periods for order in _orders(plan, period)]


def files_by_cutoff(orders: list[TrainingTask]) -> dict[tuple[str, int], dict[str, str]]:
    """By forecast and cutoff, each series' model file."""
    files: dict[tuple[str, int], dict[str, str]] = {}
    for order in orders:
        files.setdefault((order.forecast, order.cutoff), {}).update(order.files)
    return files


def still_due(scratch: ScratchFolder, orders: list[TrainingTask]) -> list[TrainingTask]:
    """The orders with a missing or damaged file."""
    sound = parallel_map(
        lambda order: all(can_load(scratch.models / f) for f in order.files.values()), orders, MOST_THREADS
    )
    return [order for order, done in zip(orders, sound, strict=True) if not done]


def training_batches(scratch: ScratchFolder, orders: list[TrainingTask]) -> list[TrainingBatch]:
    """The orders that are due. A cutoff's orders stay together if one feeds another."""
    for folder in {(scratch.models / file).parent for order in orders for file in order.files.values()}:
        sweep(folder)  # after a kill just as its last model was stored, no later write would
    batches: list[list[TrainingTask]] = []
    for order in still_due(scratch, orders):
        for path in (scratch.models / file for file in order.files.values()):
            if path.exists() and not can_load(path):
                log.warning("%s is damaged, and is fitted again.", path)
        feeding = any(o.config.feeds and o.cutoff == order.cutoff for o in batches[-1]) if batches else False
        if not batches or (sum(o.share_of_batch for o in batches[-1]) >= 1 and not feeding):
            batches.append([])
        batches[-1].append(order)
    places = [f", batch {n + 1} of {len(batches)}" * (len(batches) > 1) for n in range(len(batches))]
    return [TrainingBatch(scratch, batch, place) for batch, place in zip(batches, places, strict=True)]


def _orders(plan: RunPlan, period: CutoffPeriod) -> list[TrainingTask]:
    site, feed = plan.scope.site, plan.feed and plan.feed.as_of(period.cutoff)
    setting = (site.timezone, site.step, site.latitude, site.longitude, site.country, plan.start)
    common = digest(METHOD, setting, period.cutoff, period.weather_at_cutoff)
    levels = Levels.of(site.levels(period.forecast))
    folder = f"{period.forecast}/{pd.Timestamp(period.cutoff, unit='s', tz=site.timezone):%Y-%m-%d}"
    orders: list[TrainingTask] = []
    feeding: dict[str, str] = {}
    for candidates, group in _groups(plan, period):
        kind = group[0].kind
        feeds, fed = (bool(feed) and kind in kinds for kinds in (FEEDING, FED))
        config = TrainingConfig(site.forecasts[period.forecast], site.timezone, levels, candidates, feeds)
        upstream = dict(feeding) if fed else {}
        key = digest(common, config, [period.at_cutoff[s.name] for s in group], fed and (feed, upstream))
        files = {series.name: f"{folder}/{digest(key, series.name)}.npz" for series in group}
        orders.append(TrainingTask(period.forecast, period.cutoff, config, files, upstream))
        feeding |= files if feeds else {}
    return orders


def _groups(plan: RunPlan, period: CutoffPeriod) -> list[tuple[Candidates, list[ModelledSeries]]]:
    """Similar series in pools of even size, and the rest alone. Those that may be fed come last."""
    site, similar = plan.scope.site, defaultdict(list)
    for series in sorted(plan.series, key=lambda series: series.kind in FED):
        if series.name in period.at_cutoff:
            candidates = Candidates.of(site, site.listed(series.parent or series.name))
            similar[candidates, series.kind, series.name.removeprefix(series.parent or series.name)].append(
                series
            )
    groups = []
    for (index, kind, _), alike in similar.items():
        # A fed model learns from every out-of-fold forecast of its feeders, which lean ones do not make.
        candidates = index if plan.feed and kind in FEEDING else index.among(len(alike))
        pooled = POOLED in candidates.names and len(alike) >= FEWEST_SERIES
        count = -(-len(alike) // LARGEST_POOL) if pooled else len(alike)
        edges = [len(alike) * i // count for i in range(count + 1)]
        groups += [(candidates, alike[start:end]) for start, end in itertools.pairwise(edges)]
    return groups
