"""Filling core_weather: each run of each place on the site's steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.sources.manifest import READINGS_LOCK
from energy_pipeline.project import Project
from energy_pipeline.quality.limits import within_nature
from energy_pipeline.quality.masks.tables import times
from energy_pipeline.quality.raw import WEATHER, RawChannel, batches, require_ingested, sizes
from energy_pipeline.quality.resample import Steps, resampling_weights
from energy_pipeline.quality.rows import resolve
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import (
    finish,
    finish_parts,
    finished_parts,
    finished_with,
    forget_parts,
    replace_warnings,
)

STAGE, PLACES = "weather_resampling", "weather_places"
REACH = 6 * HOUR_US  # the widest spacing of weather models' output


@dataclass(frozen=True)
class Resampled:
    place: str
    quantity: str
    table: pa.Table  # rows of core_weather
    conflicts: int
    impossible: int

    def warnings(self) -> Iterator[str]:
        if self.conflicts:
            yield f"{self.conflicts:,} values of {self.quantity} gave way to others for the same time."
        if self.impossible:
            yield f"{self.impossible:,} impossible values of {self.quantity} were left out. Check its unit."


def update_weather(project: Project) -> int:
    """Resample the places whose raw rows have changed, and return how many they were."""
    with project.warehouse.lock(READINGS_LOCK):
        return _update(project)


def has_run(db: Connection) -> bool:
    return bool(finished_with(db, STAGE) or finished_parts(db, PLACES))


def _update(project: Project) -> int:
    warehouse, steps = project.warehouse, Steps.of(project.site.grid)
    with warehouse.reading() as db:
        require_ingested(db, "raw_weather")
        state = digest(WEATHER.state(db), steps)
        if finished_with(db, STAGE) == state:
            return 0
        contents, done = WEATHER.contents(db), finished_parts(db, PLACES)
    inputs = {place: digest(holding.content, steps) for place, holding in contents.items()}
    changed = [place for place in inputs if done.get(place) != inputs[place]]
    for places in batches(sizes(changed, contents, steps.length)):
        with warehouse.reading() as db:
            channels = WEATHER.channels(db, places)
        resampled = [resample_runs(channel, steps) for channel in channels]
        with warehouse.transaction() as db:
            _remove(db, places)
            if resampled:
                insert(db, "core_weather", pa.concat_tables(result.table for result in resampled))
            for place in places:
                if warnings := [text for r in resampled if r.place == place for text in r.warnings()]:
                    replace_warnings(db, PLACES, place, [(f"weather at {place}", " ".join(warnings))])
            finish_parts(db, PLACES, {place: inputs[place] for place in places})
    with warehouse.transaction() as db:
        _remove(db, sorted(done.keys() - inputs.keys()))
        finish(db, STAGE, "", state)
    return len(changed)


def _remove(db: Connection, places: list[str]) -> None:
    db.execute("delete from core_weather where place in (select unnest(?::varchar[]))", [places])
    db.execute("delete from log_findings where stage = ? and part in ?::varchar[]", [PLACES, places])
    forget_parts(db, PLACES, places)
    forget_parts(db, STAGE, [""])


def resample_runs(channel: RawChannel, steps: Steps) -> Resampled:
    """Resamples each weather run of one place and quantity to the site's steps.

    The runs are shifted in time to lie end to end, two days apart, so that one pass resamples them all.
    """
    rows = channel.rows
    issues, run = np.unique(channel.issued, return_inverse=True)
    first, last = np.full(len(issues), rows.start.max()), np.full(len(issues), rows.end.min())
    np.minimum.at(first, run, rows.start)
    np.maximum.at(last, run, rows.end)
    room = steps.holding(last + 2 * DAY_US) - steps.holding(first)
    opens = np.cumsum(room) - room
    shift = (opens - steps.holding(first)) * steps.length
    possible = within_nature(channel.quantity, rows.value)
    resolved = resolve(replace(rows, start=rows.start + shift[run], end=rows.end + shift[run])[possible])
    rows = resolved.rows
    weights = resampling_weights(rows, steps, REACH)
    run = np.searchsorted(opens, weights.steps, side="right") - 1
    table = pa.table(
        {
            "place": pa.repeat(channel.name, len(run)),
            "quantity": pa.repeat(channel.quantity, len(run)),
            "issued_at": times(issues[run]),
            "starts_at": times(steps.start(weights.steps) - shift[run]),
            "value": weights.mean(rows.value, channel.quantity),
            "known_at": times(weights.greatest(rows.known)),
        }
    )
    return Resampled(channel.name, channel.quantity, table, resolved.conflicts, int((~possible).sum()))
