"""Which model files a run needs, and which of them are still to be made."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from energy_pipeline.forecast.archive import is_sound
from energy_pipeline.forecast.effort import Lineup
from energy_pipeline.forecast.feeds import FED, FEEDING
from energy_pipeline.forecast.fitting import Brief
from energy_pipeline.forecast.levels import Levels
from energy_pipeline.forecast.pooling import FEWEST_SERIES, POOLED
from energy_pipeline.forecast.stage.agenda import Agenda, Listed, Period, weather_hash
from energy_pipeline.forecast.stage.desk import Desk
from energy_pipeline.warehouse.records import digest

# Part of each model's hash. Raise it when a change to the method should refit what is stored.
METHOD = 1
LARGEST_POOL = 24
FITS_PER_BATCH = 240


@dataclass(frozen=True)
class FitOrder:
    """Series that are fitted together."""

    forecast: str
    cutoff: int
    brief: Brief
    files: dict[str, str]  # by series: the model's file, named for a hash of all that goes into it
    upstream: dict[str, str]  # the files of the series that feed these


@dataclass(frozen=True)
class FitBatch:
    desk: Desk
    orders: list[FitOrder]


def fit_orders(agenda: Agenda) -> list[FitOrder]:
    return [order for period in agenda.periods for order in _orders(agenda, period)]


def files_by_cutoff(orders: list[FitOrder]) -> dict[tuple[str, int], dict[str, str]]:
    """By forecast and cutoff, each series' model file."""
    files: dict[tuple[str, int], dict[str, str]] = {}
    for order in orders:
        files.setdefault((order.forecast, order.cutoff), {}).update(order.files)
    return files


def fit_batches(desk: Desk, orders: list[FitOrder]) -> list[FitBatch]:
    """The orders with a missing or damaged file. A cutoff's orders stay together if one feeds another."""
    due = [
        order for order in orders if not all(is_sound(desk.models / file) for file in order.files.values())
    ]
    batches: list[list[FitOrder]] = []
    for order in due:
        feeding = any(o.brief.feeds and o.cutoff == order.cutoff for o in batches[-1]) if batches else False
        if not batches or (sum(len(o.files) for o in batches[-1]) >= FITS_PER_BATCH and not feeding):
            batches.append([])
        batches[-1].append(order)
    return [FitBatch(desk, batch) for batch in batches]


def _orders(agenda: Agenda, period: Period) -> list[FitOrder]:
    site, surroundings = agenda.scope.site, agenda.surroundings
    setting = (
        site.timezone,
        site.step,
        site.latitude,
        site.longitude,
        site.country,
        surroundings.timeline.start,
    )
    common = digest(METHOD, setting, period.cutoff, weather_hash(surroundings, period.cutoff, period.cutoff))
    folder = f"{period.forecast}/{pd.Timestamp(period.cutoff, unit='s', tz=site.timezone):%Y-%m-%d}"
    orders: list[FitOrder] = []
    feeding: dict[str, str] = {}
    for lineup, group in _groups(agenda, period):
        kind = group[0].kind
        feeds, fed = (bool(surroundings.feed) and kind in kinds for kinds in (FEEDING, FED))
        levels = Levels.of(site.levels(period.forecast))
        brief = Brief(site.forecasts[period.forecast], site.timezone, levels, lineup, feeds)
        upstream = dict(feeding) if fed else {}
        key = digest(
            common, brief, [period.at_cutoff[s.name] for s in group], fed and (surroundings.feed, upstream)
        )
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
    for (lineup, *_), alike in similar.items():
        pooled = POOLED in lineup.names and len(alike) >= FEWEST_SERIES
        count = -(-len(alike) // LARGEST_POOL) if pooled else len(alike)
        edges = [len(alike) * i // count for i in range(count + 1)]
        groups += [(lineup, alike[start:end]) for start, end in itertools.pairwise(edges)]
    return groups
