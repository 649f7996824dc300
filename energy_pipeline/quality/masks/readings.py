"""The masks step: filling core_readings and the tables beside it, for the series that have changed."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.errors import suggest
from energy_pipeline.ingest.sources.manifest import READINGS_LOCK
from energy_pipeline.parallel import parallel_map
from energy_pipeline.progress import Progress
from energy_pipeline.project import Project
from energy_pipeline.quality import raw
from energy_pipeline.quality.checks.series import checked_readings, impossible_starts
from energy_pipeline.quality.checks.validation import require_passed
from energy_pipeline.quality.masks import tables
from energy_pipeline.quality.masks.cleaning import Cleaned, clean_series
from energy_pipeline.quality.masks.totals import update_totals
from energy_pipeline.quality.masks.versions import Difference, difference, stored_versions, write_differences
from energy_pipeline.quality.operator_periods import OperatorPeriod
from energy_pipeline.quality.raw import READINGS
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import Rows
from energy_pipeline.quality.series_rules import SeriesRules, SiteRules
from energy_pipeline.warehouse.database import Connection, Warehouse, insert
from energy_pipeline.warehouse.records import (
    finish,
    finish_parts,
    finished_parts,
    finished_with,
    forget_parts,
    replace_warnings,
)

STAGE, SERIES = "cleaning", "cleaned_series"
MAX_THREADS = 4
_OF_SERIES = ("core_stops", "core_power_curves", "core_curve_points")


@dataclass(frozen=True)
class Update:
    """What one measured series changes in the warehouse. With only `readings`, it is removed."""

    name: str
    readings: Difference
    series: list[dict[str, object]] = field(default_factory=list)
    others: dict[str, pa.Table] = field(default_factory=dict)  # by the name of their table


@dataclass(frozen=True)
class CheckedSeries:
    """One series as the checks step left it. Both mappings are by quantity."""

    name: str
    rows: dict[str, Rows]
    impossible: dict[str, np.ndarray]  # the starts of the rows that failed the range check


def update_readings(project: Project) -> int:
    """Masks the checked series whose rows or rules have changed, and returns how many they were.

    Each is masked whole, so that the result cannot depend on the order in which its readings came.
    """
    with project.warehouse.lock(READINGS_LOCK):
        return _update(project)


def _update(project: Project) -> int:
    site, warehouse, steps = project.site, project.warehouse, Steps.of(project.site.grid)
    site_rules = SiteRules.read(site)
    with warehouse.reading() as db:
        checked = checked_readings(db, site_rules)
        require_passed(db)
        if finished_with(db, STAGE) == checked.state:
            return 0
        done, stored = finished_parts(db, SERIES), stored_versions(db)
    inputs = checked.inputs
    changed = {name: checked.sizes.get(name, 0) for name in inputs if done.get(name) != inputs[name]}

    def masked(series: CheckedSeries) -> Update:
        name, rules = series.name, site_rules.of(series.name)
        result = clean_series(series.rows, rules, steps, checked.now, series.impossible)
        tracks = {name: result.tracks} | {f"{name}.{part}": {"power": t} for part, t in result.parts.items()}
        return _described(name, difference(tracks, stored[name], site.timezone), result, rules)

    gone = [Update(name, Difference(stored[name])) for name in sorted(done.keys() - inputs.keys())]
    loaded = _load(warehouse, raw.batches(changed))
    made = Progress("Masking series", len(changed)).counting(parallel_map(masked, loaded, MAX_THREADS))
    # A series that is gone may have had the name of a part that is new.
    for updates in itertools.chain([gone] if gone else [], _gathered(made)):
        with warehouse.transaction() as db:
            _write(db, updates, inputs)
    with warehouse.transaction() as db:
        update_totals(db, steps, site.timezone)
        replace_warnings(db, STAGE, "", _unmatched(db, site_rules.corrections, site_rules.stops))
        finish(db, STAGE, "", checked.state)
    return len(changed)


def _load(warehouse: Warehouse, batches: Iterable[list[str]]) -> Iterator[CheckedSeries]:
    for names in batches:
        with warehouse.reading() as db:
            channels, impossible = READINGS.channels(db, names), impossible_starts(db, names)
        found = {name: CheckedSeries(name, {}, impossible[name]) for name in names}
        for channel in channels:
            found[channel.name].rows[channel.quantity] = channel.rows
        yield from found.values()


def _gathered(updates: Iterable[Update]) -> Iterator[list[Update]]:
    """Batches of updates, each small enough to hold in memory for one transaction."""
    batch, rows = [], 0
    for update in updates:
        batch.append(update)
        if (rows := rows + len(update.readings)) >= raw.BATCH_ROWS:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch


def _unmatched(
    db: Connection, corrections: list[OperatorPeriod], stops: list[OperatorPeriod]
) -> Iterator[tuple[str, str]]:
    """A warning for each name in the operator's files that has no readings to apply to."""
    measured = db.execute("select series, quantity from core_coverage").fetchall()
    names = {series for series, _ in measured}
    for key, periods in {"corrections": corrections, "maintenance": stops}.items():
        for period in {(period.series, period.quantity): period for period in periods}.values():
            quantities = {quantity for series, quantity in measured if period.names(series)}
            if not quantities:
                yield key, f'No readings are of "{period.series}". {suggest(period.series, names)}'
            elif period.quantity and period.quantity not in quantities:
                yield (
                    key,
                    f'"{period.series}" has no {period.quantity}. {suggest(period.quantity, quantities)}',
                )


def _described(name: str, readings: Difference, result: Cleaned, rules: SeriesRules) -> Update:
    update, settings = Update(name, readings), rules.settings
    entry = {"kind": settings.kind, "capacity_kw": settings.capacity_kw} if settings else {}
    if result.tracks:
        update.series.append({"series": name, "role": "measured", **entry})
    for part in result.parts:
        update.series.append({"series": f"{name}.{part}", "role": "part", "parent": name, **entry})
    if rules.stops:
        update.others["core_stops"] = tables.stops_table(name, rules.stops)
    if result.turbine and result.turbine.curve:
        update.others["core_power_curves"] = tables.curve_table(name, result.turbine.curve)
        update.others["core_curve_points"] = tables.points_table(name, result.rows["power"], result.turbine)
    return update


def _write(db: Connection, updates: Sequence[Update], inputs: Mapping[str, str]) -> None:
    """Also forgets that the stage was finished, so that a run which stops halfway is taken up again."""
    names = [update.name for update in updates]
    db.execute("delete from core_series where coalesce(parent, series) in ?", [names])
    for table in _OF_SERIES:
        db.execute(f"delete from {table} where series in ?", [names])
    write_differences(db, [update.readings for update in updates])
    insert(db, "core_series", pd.DataFrame([row for update in updates for row in update.series]))
    for update in updates:
        for table, rows in update.others.items():
            insert(db, table, rows)
    forget_parts(db, SERIES, names)
    finish_parts(db, SERIES, {name: inputs[name] for name in names if name in inputs})
    forget_parts(db, STAGE, [""])
