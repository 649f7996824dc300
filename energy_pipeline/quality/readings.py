"""Filling core_series and core_readings, for the series whose inputs have changed."""

import itertools

import pandas as pd
import pyarrow as pa

from energy_pipeline.progress import Progress
from energy_pipeline.project import Project
from energy_pipeline.quality.cleaning import Cleaned, clean_series
from energy_pipeline.quality.raw import READINGS, batches, finished_parts
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.tables import readings_table
from energy_pipeline.quality.totals import replace_totals
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import digest, finish, finished_with

STAGE, SERIES = "core_readings", "core_readings/series"


def update_readings(project: Project) -> int:
    """Clean the series whose rows or settings have changed, and return how many they were."""
    site, warehouse, steps = project.site, project.warehouse, Steps.of(project.site.grid)
    now = site.grid.floor(pd.Timestamp.now("UTC")).value // 1000
    with warehouse.reading() as db:
        state = digest(READINGS.state(db), steps, site.series)
        if finished_with(db, STAGE) == state:
            return 0
        holdings, done = READINGS.holdings(db), finished_parts(db, SERIES)
    inputs = {name: digest(held.content, steps, site.settings_of(name)) for name, held in holdings.items()}
    changed = [name for name in inputs if done.get(name) != inputs[name]]
    progress = Progress("Cleaning series", len(changed))
    for names in batches(changed, holdings, steps.length):
        with warehouse.reading() as db:
            channels = READINGS.channels(db, names)
        cleaned = {
            name: clean_series({c.quantity: c.rows for c in own}, site.settings_of(name), steps, now)
            for name, own in itertools.groupby(channels, lambda channel: channel.name)
        }
        with warehouse.transaction() as db:
            _remove(db, names)
            _write(db, site, cleaned)
            insert(
                db,
                "log_finished",
                pd.DataFrame({"stage": SERIES, "part": names, "inputs": [inputs[n] for n in names]}),
            )
        progress.advance(len(names))
    with warehouse.transaction() as db:
        _remove(db, sorted(done.keys() - inputs.keys()))
        replace_totals(db, steps)
        finish(db, STAGE, "", state)
    return len(changed)


def _remove(db: Connection, names: list[str]) -> None:
    own = "select series from core_series where coalesce(parent, series) in (select unnest(?::varchar[]))"
    db.execute(f"delete from core_readings where series in ({own})", [names])
    db.execute(f"delete from core_series where series in ({own})", [names])
    db.execute(
        "delete from log_finished where stage = ? and part in (select unnest(?::varchar[]))", [SERIES, names]
    )


def _write(db: Connection, site: Site, cleaned: dict[str, Cleaned]) -> None:
    series, readings = [], []
    for name, result in cleaned.items():
        settings = site.settings_of(name)
        entry = {"kind": settings.kind, "capacity_kw": settings.capacity_kw} if settings else {}
        if result.tracks:
            series.append({"series": name, "role": "measured", **entry})
        readings += [readings_table(name, quantity, track) for quantity, track in result.tracks.items()]
        for suffix, track in result.parts.items():
            series.append({"series": f"{name}.{suffix}", "role": "part", "parent": name, **entry})
            readings.append(readings_table(f"{name}.{suffix}", "power", track))
    if series:
        insert(db, "core_series", pd.DataFrame(series))
        insert(db, "core_readings", pa.concat_tables(readings))
