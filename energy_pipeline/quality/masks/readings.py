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
from energy_pipeline.quality.checks.series import checked_readings, checked_sizes, impossible_starts
from energy_pipeline.quality.checks.validation import require_passed
from energy_pipeline.quality.masks import tables
from energy_pipeline.quality.masks.checkpoints import (
    Checkpoint,
    checkpoints_of,
    latest_checkpoints,
    store_checkpoints,
)
from energy_pipeline.quality.masks.cleaning import Cleaned, clean_series
from energy_pipeline.quality.masks.totals import update_totals
from energy_pipeline.quality.masks.versions import (
    Difference,
    Version,
    by_month,
    difference,
    stored_versions,
    write_differences,
)
from energy_pipeline.quality.operator_periods import OperatorPeriod
from energy_pipeline.quality.raw_readings import RawSeries, load_series
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.series_rules import SeriesRules, SiteRules
from energy_pipeline.site.metering import Metering
from energy_pipeline.warehouse.database import Connection, Warehouse, insert
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.known_then import forget_after
from energy_pipeline.warehouse.pending import MASKS, clear_pending, pending
from energy_pipeline.warehouse.records import (
    finish,
    finished_with,
    forget_parts,
)

STAGE = "cleaning"
MAX_THREADS = 4


@dataclass(frozen=True)
class Update:
    """What one measured series changes in the warehouse. With nothing more than `readings`, it is removed."""

    name: str
    resumed: Checkpoint
    readings: Difference
    series: list[dict[str, object]] = field(default_factory=list)
    others: dict[str, pa.Table] = field(default_factory=dict)  # by the name of their table
    checkpoints: list[Checkpoint] = field(default_factory=list)


def update_readings(project: Project) -> int:
    """Masks the checked series whose rows or rules have changed, and returns how many they were.

    Each resumes from its last checkpoint before the change.
    """
    with project.warehouse.lock(READINGS_LOCK):
        return _update(project)


def _update(project: Project) -> int:
    site, warehouse, steps = project.site, project.warehouse, Steps.of(project.site.grid)
    site_rules = SiteRules.read(site)
    with warehouse.reading() as db:
        checked, changed_at = checked_readings(db, site_rules), pending(db, MASKS)
        require_passed(db)
        if not changed_at and finished_with(db, STAGE) == checked.state:
            return 0
        resumed = latest_checkpoints(db, changed_at) if changed_at else {}
        since = {name: checkpoint.loads_from for name, checkpoint in resumed.items()}
        stored = stored_versions(db, {name: checkpoint.month for name, checkpoint in resumed.items()})
        sizes = checked_sizes(db, since)

    def masked(loaded: tuple[RawSeries, dict[str, np.ndarray]]) -> Update:
        series, impossible = loaded
        name, rules = series.name, site_rules.of(series.name)
        result = clean_series(series.rows, rules, steps, checked.now, impossible, resumed[name])
        return _update_of(name, result, rules, resumed[name], stored[name], site.timezone)

    gone = [
        Update(name, Checkpoint(), Difference(stored[name])) for name in sorted(since.keys() - sizes.keys())
    ]
    loaded = _load(warehouse, raw.batches_by_age(sizes, since), since)
    made = Progress("Masking series", len(sizes)).counting(parallel_map(masked, loaded, MAX_THREADS))
    # A series that is gone may have had the name of a part that is new.
    for updates in itertools.chain([gone] if gone else [], _gathered(made)):
        with warehouse.transaction() as db:
            _write(db, updates, changed_at, site.metering)
    with warehouse.transaction() as db:
        update_totals(db, site)
        replace_findings(db, STAGE, _unmatched(db, site_rules.corrections, site_rules.stops))
        finish(db, STAGE, "", checked.state)
    return len(sizes)


def _load(
    warehouse: Warehouse, batches: Iterable[list[str]], since: Mapping[str, int]
) -> Iterator[tuple[RawSeries, dict[str, np.ndarray]]]:
    """Each series with, by quantity, the starts of its rows that failed the range check."""
    for names in batches:
        with warehouse.reading() as db:
            loaded, impossible = load_series(db, {n: since[n] for n in names}), impossible_starts(db, names)
        yield from ((series, impossible[series.name]) for series in loaded)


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
) -> Iterator[Finding]:
    """A finding for each name in the operator's files that has no readings to apply to."""
    measured = db.execute("select series, quantity from core_coverage").fetchall()
    names = {series for series, _ in measured}
    for key, periods in {"corrections": corrections, "maintenance": stops}.items():
        for period in {(period.series, period.quantity): period for period in periods}.values():
            quantities = {quantity for series, quantity in measured if period.names(series)}
            if not quantities:
                cause, hint = f'No readings are of "{period.series}".', suggest(period.series, names)
            elif period.quantity and period.quantity not in quantities:
                cause, hint = (
                    f'"{period.series}" has no {period.quantity}.',
                    suggest(period.quantity, quantities),
                )
            else:
                continue
            remedy = f"Mend or remove them. {hint}".rstrip()
            yield Finding("unmatched_period", key, cause, "Its lines have no effect.", remedy, instance=cause)


def _update_of(
    name: str, result: Cleaned, rules: SeriesRules, resumed: Checkpoint, stored: list[Version], zone: str
) -> Update:
    tracks = {name: result.tracks} | {f"{name}.{part}": {"power": t} for part, t in result.parts.items()}
    update, settings = Update(name, resumed, difference(tracks, stored, zone, resumed.month)), rules.settings
    entry = {"kind": settings.kind, "capacity_kw": settings.capacity_kw} if settings else {}
    if result.tracks:
        update.series.append({"series": name, "role": "measured", **entry})
        first = next(iter(result.tracks.values()))
        months = by_month(first.steps.start(first.number), zone, resumed.month)
        later = [(month, opens_at) for month, opens_at, _ in months if month > resumed.month]
        update.checkpoints.extend(checkpoints_of(result.channels, later, first.steps))
    for part in result.parts:
        update.series.append({"series": f"{name}.{part}", "role": "part", "parent": name, **entry})
    if rules.stops:
        update.others["core_stops"] = tables.stops_table(name, rules.stops)
    if turbine := result.turbine:
        power = result.rows["power"]
        if turbine.curve:
            update.others["core_power_curves"] = tables.curve_table(name, turbine.curve)
        update.others["core_curve_points"] = pa.concat_tables(
            tables.points_table(name, power, turbine, month, rows)
            for month, _, rows in by_month(power.start, zone, resumed.month)
        )
    return update


def _write(
    db: Connection, updates: Sequence[Update], changed_at: Mapping[str, int], metering: Metering
) -> None:
    """Also forgets that the stage was finished, so that a run which stops halfway is taken up again."""
    names = [update.name for update in updates]
    db.execute("delete from core_series where coalesce(parent, series) in ?", [names])
    for table in ("core_stops", "core_power_curves"):
        db.execute(f"delete from {table} where series in ?", [names])
    db.register("resumed", pa.table({"series": names, "month": [u.resumed.month for u in updates]}))
    for table, later in {"log_checkpoints": ">", "core_curve_points": ">="}.items():
        db.execute(f"""
            delete from {table} as t using resumed
            where t.series = resumed.series and coalesce(t.month {later} resumed.month, true)
        """)
    write_differences(db, [update.readings for update in updates])
    store_checkpoints(db, {update.name: update.checkpoints for update in updates})
    insert(db, "core_series", pd.DataFrame([row for update in updates for row in update.series]))
    for update in updates:
        for table, rows in update.others.items():
            insert(db, table, rows)
    forget_after(db, {name: changed_at[name] for name in names})
    for name in filter(metering.outer, names):
        forget_after(db, {metering.top(name): changed_at[name]})
    clear_pending(db, MASKS, names)
    forget_parts(db, STAGE, [""])
