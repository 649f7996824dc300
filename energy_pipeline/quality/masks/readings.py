"""Filling core_readings and the tables beside it, for the series whose inputs have changed."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa

from energy_pipeline.durations import DAY_US
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.sources.manifest import READINGS_LOCK
from energy_pipeline.parallel import parallel_map
from energy_pipeline.progress import Progress
from energy_pipeline.project import Project
from energy_pipeline.quality import raw
from energy_pipeline.quality.checks.coverage import coverage
from energy_pipeline.quality.masks import tables
from energy_pipeline.quality.masks.cleaning import Cleaned, SeriesRules, clean_series
from energy_pipeline.quality.masks.totals import update_totals
from energy_pipeline.quality.masks.versions import Difference, difference, stored_versions, write_differences
from energy_pipeline.quality.operator_periods import OperatorPeriod, read_corrections, read_stops
from energy_pipeline.quality.raw import READINGS, RawContent
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import ABSENT_IS_ZERO_FOR, Rows
from energy_pipeline.site.clock import Grid
from energy_pipeline.site.series import TOTALS
from energy_pipeline.warehouse.database import Connection, Warehouse, insert, scalar
from energy_pipeline.warehouse.records import (
    finish,
    finish_parts,
    finished_parts,
    finished_with,
    forget_parts,
    replace_warnings,
)

STAGE, SERIES = "cleaning", "cleaned_series"
MOST_THREADS = 4
_OF_SERIES = ("core_coverage", "core_stops", "core_power_curves", "core_curve_points")


@dataclass(frozen=True)
class Update:
    """What one measured series changes in the warehouse. With only `readings`, it is removed."""

    name: str
    readings: Difference
    series: list[dict[str, object]] = field(default_factory=list)
    coverage: list[dict[str, object]] = field(default_factory=list)
    others: dict[str, pa.Table] = field(default_factory=dict)  # by the name of their table


def update_readings(project: Project, now: pd.Timestamp | None = None) -> int:
    """Clean the series whose rows, settings or periods have changed, and return how many they were.

    Each is cleaned whole, so that the result cannot depend on the order in which its readings came.
    """
    with project.warehouse.lock(READINGS_LOCK):
        return _update(project, now)


def _update(project: Project, now: pd.Timestamp | None) -> int:
    site, warehouse, steps = project.site, project.warehouse, Steps.of(project.site.grid)
    clock = site.grid.floor(now or pd.Timestamp.now("UTC")).value // 1000
    corrections, stops = read_corrections(site), read_stops(site)
    with warehouse.reading() as db:
        last_filled = scalar(db, "select epoch_us(max(last_stamp)) from raw_files where absent_is_zero")
        state = digest(READINGS.state(db), site.grid, site.series, corrections, stops)
        state = digest(state, _reached(clock, last_filled, corrections))
        if finished_with(db, STAGE) == state:
            return 0
        holdings, done, stored = READINGS.holdings(db), finished_parts(db, SERIES), stored_versions(db)
    meters = {
        name: SeriesRules(
            site.settings_of(name), *([p for p in of if p.names(name)] for of in (corrections, stops))
        )
        for name in holdings
    }
    _refuse_taken_names(project, meters)
    inputs = {name: _inputs(holdings[name], meter, site.grid, clock) for name, meter in meters.items()}
    changed = [name for name in inputs if done.get(name) != inputs[name]]

    def cleaned(given: tuple[str, dict[str, Rows]]) -> Update:
        name, rows = given
        result = clean_series(rows, meters[name], steps, clock)
        tracks = {name: result.tracks} | {f"{name}.{part}": {"power": t} for part, t in result.parts.items()}
        readings = difference(tracks, stored[name], site.timezone)
        return _described(name, readings, result, meters[name], holdings[name])

    gone = [Update(name, Difference(stored[name])) for name in sorted(done.keys() - inputs.keys())]
    series = _raw_series(warehouse, raw.batches(changed, holdings, steps.length))
    made = Progress("Cleaning series", len(changed)).counting(parallel_map(cleaned, series, MOST_THREADS))
    # A series that is gone may have had the name of a part that is new.
    for updates in itertools.chain([gone] if gone else [], _gathered(made)):
        with warehouse.transaction() as db:
            _write(db, updates, inputs)
    with warehouse.transaction() as db:
        update_totals(db, steps, site.timezone)
        replace_warnings(db, STAGE, "", _unmatched(db, corrections, stops))
        finish(db, STAGE, "", state)
    return len(changed)


def _raw_series(warehouse: Warehouse, batches: Iterable[list[str]]) -> Iterator[tuple[str, dict[str, Rows]]]:
    """Each series with its rows by quantity."""
    for names in batches:
        with warehouse.reading() as db:
            channels = READINGS.channels(db, names)
        found: dict[str, dict[str, Rows]] = {name: {} for name in names}
        for channel in channels:
            found[channel.name][channel.quantity] = channel.rows
        yield from found.items()


def _gathered(updates: Iterable[Update]) -> Iterator[list[Update]]:
    """As many for one transaction as fit in memory."""
    batch, rows = [], 0
    for update in updates:
        batch.append(update)
        if (rows := rows + len(update.readings)) >= raw.BATCH_ROWS:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch


def _reached(now: int, last_filled: int | None, corrections: Collection[OperatorPeriod]) -> int:
    """The present as far as it matters: absent rows and corrections are filled in up to it."""
    ends = [period.end for period in corrections]
    if last_filled is not None:
        ends.append(last_filled + ABSENT_IS_ZERO_FOR + DAY_US)
    return min(now, max(ends, default=0))


def _inputs(held: RawContent, meter: SeriesRules, grid: Grid, now: int) -> str:
    return digest(
        held, meter, grid, _reached(now, held.last if held.absent_is_zero else None, meter.corrections)
    )


def _refuse_taken_names(project: Project, meters: Mapping[str, SeriesRules]) -> None:
    parts = {
        f"{name}.{part}" for name, meter in meters.items() if meter.settings for part in meter.settings.parts
    }
    for name in sorted(meters.keys() & {*TOTALS, *parts}):
        raise InputError(
            f'{project.site.file}: "{name}" is the name of a series that is worked out from others. '
            "Give the measured series another name under readings."
        )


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


def _described(
    name: str, readings: Difference, result: Cleaned, meter: SeriesRules, held: RawContent
) -> Update:
    update, settings = Update(name, readings), meter.settings
    entry = {"kind": settings.kind, "capacity_kw": settings.capacity_kw} if settings else {}
    if result.tracks:
        update.series.append({"series": name, "role": "measured", **entry})
    for part in result.parts:
        update.series.append({"series": f"{name}.{part}", "role": "part", "parent": name, **entry})
    update.coverage.extend({"series": name, "sources": held.sources, **row} for row in coverage(result))
    if meter.stops:
        update.others["core_stops"] = tables.stops_table(name, meter.stops)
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
    insert(db, "core_coverage", pd.DataFrame([row for update in updates for row in update.coverage]))
    for update in updates:
        for table, rows in update.others.items():
            insert(db, table, rows)
    forget_parts(db, SERIES, names)
    finish_parts(db, SERIES, {name: inputs[name] for name in names if name in inputs})
    forget_parts(db, STAGE, [""])
