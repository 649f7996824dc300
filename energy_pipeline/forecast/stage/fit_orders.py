"""Which model files a run needs, and which of them are still to be made."""

import itertools
import logging
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

import pandas as pd

from energy_pipeline.files import sweep
from energy_pipeline.forecast.archive import can_load
from energy_pipeline.forecast.effort import Lineup
from energy_pipeline.forecast.feeds import FED, FEEDING
from energy_pipeline.forecast.fitting import Brief
from energy_pipeline.forecast.levels import Levels
from energy_pipeline.forecast.pooling import FEWEST_SERIES, POOLED
from energy_pipeline.forecast.stage.agenda import Agenda, Listed, Period
from energy_pipeline.forecast.stage.cores import MOST_THREADS
from energy_pipeline.forecast.stage.desk import Desk
from energy_pipeline.hashing import digest
from energy_pipeline.parallel import mapped

log = logging.getLogger(__name__)
# Part of each model's hash. Raise it when a change to the method should refit what is stored.
METHOD = 1
LARGEST_POOL = 24
FITS_PER_BATCH, LEAN_FITS_PER_BATCH = 16, 200  # a minute or two of two cores


@dataclass(frozen=True)
class FitOrder:
    """Series that are fitted together."""

    forecast: str
    cutoff: int
    brief: Brief
    files: dict[str, str]  # by series: the model's file, named for a hash of all that goes into it
    upstream: dict[str, str]  # the files of the series that feed these

    @property
    def share_of_batch(self) -> Fraction:
        return Fraction(len(self.files), LEAN_FITS_PER_BATCH if self.brief.lineup.lean else FITS_PER_BATCH)


@dataclass(frozen=True)
class FitBatch:
    desk: Desk
    orders: list[FitOrder]
    place: str  # among the run's batches, for its progress


def fit_orders(agenda: Agenda) -> list[FitOrder]:
    return [order for period in agenda.periods for order in _orders(agenda, period)]


def files_by_cutoff(orders: list[FitOrder]) -> dict[tuple[str, int], dict[str, str]]:
    """By forecast and cutoff, each series' model file."""
    files: dict[tuple[str, int], dict[str, str]] = {}
    for order in orders:
        files.setdefault((order.forecast, order.cutoff), {}).update(order.files)
    return files


def still_due(desk: Desk, orders: list[FitOrder]) -> list[FitOrder]:
    """The orders with a missing or damaged file."""
    sound = mapped(
        lambda order: all(can_load(desk.models / f) for f in order.files.values()), orders, MOST_THREADS
    )
    return [order for order, done in zip(orders, sound, strict=True) if not done]


def fit_batches(desk: Desk, orders: list[FitOrder]) -> list[FitBatch]:
    """The orders that are due. A cutoff's orders stay together if one feeds another."""
    for folder in {(desk.models / file).parent for order in orders for file in order.files.values()}:
        sweep(folder)  # after a kill just as its last model was stored, no later write would
    batches: list[list[FitOrder]] = []
    for order in still_due(desk, orders):
        for path in (desk.models / file for file in order.files.values()):
            if path.exists() and not can_load(path):
                log.warning("%s is damaged, and is fitted again.", path)
        feeding = any(o.brief.feeds and o.cutoff == order.cutoff for o in batches[-1]) if batches else False
        if not batches or (sum(o.share_of_batch for o in batches[-1]) >= 1 and not feeding):
            batches.append([])
        batches[-1].append(order)
    places = [f", batch {n + 1} of {len(batches)}" * (len(batches) > 1) for n in range(len(batches))]
    return [FitBatch(desk, batch, place) for batch, place in zip(batches, places, strict=True)]


def _orders(agenda: Agenda, period: Period) -> list[FitOrder]:
    site, feed = agenda.scope.site, agenda.feed and agenda.feed.as_of(period.cutoff)
    setting = (site.timezone, site.step, site.latitude, site.longitude, site.country, agenda.start)
    common = digest(METHOD, setting, period.cutoff, period.weather_at_cutoff)
    levels = Levels.of(site.levels(period.forecast))
    folder = f"{period.forecast}/{pd.Timestamp(period.cutoff, unit='s', tz=site.timezone):%Y-%m-%d}"
    orders: list[FitOrder] = []
    feeding: dict[str, str] = {}
    for lineup, group in _groups(agenda, period):
        kind = group[0].kind
        feeds, fed = (bool(feed) and kind in kinds for kinds in (FEEDING, FED))
        brief = Brief(site.forecasts[period.forecast], site.timezone, levels, lineup, feeds)
        upstream = dict(feeding) if fed else {}
        key = digest(common, brief, [period.at_cutoff[s.name] for s in group], fed and (feed, upstream))
        files = {series.name: f"{folder}/{digest(key, series.name)}.npz" for series in group}
        orders.append(FitOrder(period.forecast, period.cutoff, brief, files, upstream))
        feeding |= files if feeds else {}
    return orders


def _groups(agenda: Agenda, period: Period) -> list[tuple[Lineup, list[Listed]]]:
    """Similar series in pools of even size, and the rest alone. Those that may be fed come last."""
    site, similar = agenda.scope.site, defaultdict(list)
    for series in sorted(agenda.series, key=lambda series: series.kind in FED):
        if series.name in period.at_cutoff:
            lineup = Lineup.of(site, site.listed(series.parent or series.name))
            similar[lineup, series.kind, series.name.removeprefix(series.parent or series.name)].append(
                series
            )
    groups = []
    for (asked, kind, _), alike in similar.items():
        # A fed model learns from every out-of-fold forecast of its feeders, which lean ones do not make.
        lineup = asked if agenda.feed and kind in FEEDING else asked.among(len(alike))
        pooled = POOLED in lineup.names and len(alike) >= FEWEST_SERIES
        count = -(-len(alike) // LARGEST_POOL) if pooled else len(alike)
        edges = [len(alike) * i // count for i in range(count + 1)]
        groups += [(lineup, alike[start:end]) for start, end in itertools.pairwise(edges)]
    return groups
