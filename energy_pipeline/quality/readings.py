"""Filling core_readings and the tables beside it, for the series whose inputs have changed."""

import itertools
from collections.abc import Collection, Iterator, Mapping

import pandas as pd
import pyarrow as pa

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.progress import Progress
from energy_pipeline.project import Project
from energy_pipeline.quality import tables
from energy_pipeline.quality.cleaning import Cleaned, Meter, clean_series
from energy_pipeline.quality.coverage import coverage
from energy_pipeline.quality.periods import Period, read_corrections, read_stops
from energy_pipeline.quality.raw import READINGS, Holding, batches, finish_parts, finished_parts, forget_parts
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import ABSENT_IS_ZERO_FOR, DAY
from energy_pipeline.quality.totals import replace_totals
from energy_pipeline.site.series import TOTALS
from energy_pipeline.warehouse.database import Connection, insert, scalar
from energy_pipeline.warehouse.records import digest, finish, finished_with, replace_warnings

STAGE, SERIES = "cleaning", "cleaned_series"
_OF_SERIES = ("core_coverage", "core_stops", "core_power_curves", "core_curve_points")


def update_readings(project: Project, now: pd.Timestamp | None = None) -> int:
    """Clean the series whose rows, settings or periods have changed, and return how many they were."""
    site, warehouse, steps = project.site, project.warehouse, Steps.of(project.site.grid)
    clock = site.grid.floor(now or pd.Timestamp.now("UTC")).value // 1000
    corrections, stops = read_corrections(site), read_stops(site)
    with warehouse.reading() as db:
        last_filled = scalar(db, "select epoch_us(max(last_stamp)) from raw_files where absent_is_zero")
        state = digest(READINGS.state(db), steps, site.series, corrections, stops)
        state = digest(state, _reached(clock, last_filled, corrections))
        if finished_with(db, STAGE) == state:
            return 0
        holdings, done = READINGS.holdings(db), finished_parts(db, SERIES)
    meters = {
        name: Meter(
            site.settings_of(name), *([p for p in of if p.names(name)] for of in (corrections, stops))
        )
        for name in holdings
    }
    _refuse_taken_names(project, meters)
    inputs = {name: _inputs(holdings[name], meter, steps, clock) for name, meter in meters.items()}
    changed = [name for name in inputs if done.get(name) != inputs[name]]
    progress = Progress("Cleaning series", len(changed))
    for names in batches(changed, holdings, steps.length):
        with warehouse.reading() as db:
            channels = READINGS.channels(db, names)
        cleaned = {
            name: clean_series({c.quantity: c.rows for c in own}, meters[name], steps, clock)
            for name, own in itertools.groupby(channels, lambda channel: channel.name)
        }
        with warehouse.transaction() as db:
            _remove(db, names)
            _write(db, cleaned, meters, holdings)
            finish_parts(db, SERIES, {name: inputs[name] for name in names})
        progress.advance(len(names))
    with warehouse.transaction() as db:
        _remove(db, sorted(done.keys() - inputs.keys()))
        replace_totals(db, steps)
        replace_warnings(db, STAGE, "", _unmatched(db, corrections, stops))
        finish(db, STAGE, "", state)
    return len(changed)


def _reached(now: int, last_filled: int | None, corrections: Collection[Period]) -> int:
    """The present as far as it matters: absent rows and corrections are filled in up to it."""
    ends = [period.end for period in corrections]
    if last_filled is not None:
        ends.append(last_filled + ABSENT_IS_ZERO_FOR + DAY)
    return min(now, max(ends, default=0))


def _inputs(held: Holding, meter: Meter, steps: Steps, now: int) -> str:
    return digest(
        held, meter, steps, _reached(now, held.last if held.absent_is_zero else None, meter.corrections)
    )


def _refuse_taken_names(project: Project, meters: Mapping[str, Meter]) -> None:
    parts = {
        f"{name}.{part}" for name, meter in meters.items() if meter.settings for part in meter.settings.parts
    }
    for name in sorted(meters.keys() & {*TOTALS, *parts}):
        raise InputError(
            f'{project.site.file}: "{name}" is the name of a series that is worked out from others. '
            "Give the measured series another name under readings."
        )


def _unmatched(db: Connection, corrections: list[Period], stops: list[Period]) -> Iterator[tuple[str, str]]:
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


def _remove(db: Connection, names: list[str]) -> None:
    """Also forgets that the stage was finished, so that a run which stops halfway is taken up again."""
    named = "(select unnest(?::varchar[]))"
    own = f"select series from core_series where coalesce(parent, series) in {named}"
    db.execute(f"delete from core_readings where series in ({own})", [names])
    db.execute(f"delete from core_series where series in ({own})", [names])
    for table in _OF_SERIES:
        db.execute(f"delete from {table} where series in {named}", [names])
    forget_parts(db, SERIES, names)
    forget_parts(db, STAGE, [""])


def _write(
    db: Connection,
    cleaned: Mapping[str, Cleaned],
    meters: Mapping[str, Meter],
    holdings: Mapping[str, Holding],
) -> None:
    series, figures, readings = [], [], []
    for name, result in cleaned.items():
        settings = meters[name].settings
        entry = {"kind": settings.kind, "capacity_kw": settings.capacity_kw} if settings else {}
        if result.tracks:
            series.append({"series": name, "role": "measured", **entry})
        series += [
            {"series": f"{name}.{part}", "role": "part", "parent": name, **entry} for part in result.parts
        ]
        figures += [{"series": name, "sources": holdings[name].sources, **row} for row in coverage(result)]
        readings += [
            tables.readings_table(name, quantity, track) for quantity, track in result.tracks.items()
        ]
        readings += [tables.readings_table(f"{name}.{part}", "power", t) for part, t in result.parts.items()]
        insert(db, "core_stops", tables.stops_table(name, meters[name].stops))
        if result.turbine and result.turbine.curve:
            insert(db, "core_power_curves", tables.curve_table(name, result.turbine.curve))
            insert(db, "core_curve_points", tables.points_table(name, result.rows["power"], result.turbine))
    insert(db, "core_series", pd.DataFrame(series))
    insert(db, "core_coverage", pd.DataFrame(figures))
    if readings:
        insert(db, "core_readings", pa.concat_tables(readings))
