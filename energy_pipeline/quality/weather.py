"""Filling core_weather: each run of each place on the site's steps."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from energy_pipeline.project import Project
from energy_pipeline.quality.raw import WEATHER, Channel, batches, finished_parts
from energy_pipeline.quality.resample import Steps, link
from energy_pipeline.quality.rows import DAY, HOUR, resolve
from energy_pipeline.quality.tables import times
from energy_pipeline.warehouse.database import insert
from energy_pipeline.warehouse.records import digest, finish, finished_with

STAGE, PLACES = "core_weather", "core_weather/place"
REACH = 6 * HOUR  # the widest spacing of weather models' output


def update_weather(project: Project) -> int:
    """Resample the places whose raw rows have changed, and return how many they were."""
    warehouse, steps = project.warehouse, Steps.of(project.site.grid)
    with warehouse.reading() as db:
        state = digest(WEATHER.state(db), steps)
        if finished_with(db, STAGE) == state:
            return 0
        holdings, done = WEATHER.holdings(db), finished_parts(db, PLACES)
    inputs = {place: digest(holding.content, steps) for place, holding in holdings.items()}
    changed = [place for place in inputs if done.get(place) != inputs[place]]
    for places in batches(changed, holdings, steps.length):
        with warehouse.reading() as db:
            channels = WEATHER.channels(db, places)
        tables = [resample_runs(channel, steps) for channel in channels]
        with warehouse.transaction() as db:
            db.execute("delete from core_weather where place in (select unnest(?))", [places])
            if tables:
                insert(db, "core_weather", pa.concat_tables(tables))
            for place in places:
                finish(db, PLACES, place, inputs[place])
    with warehouse.transaction() as db:
        for place in done.keys() - inputs.keys():
            db.execute("delete from core_weather where place = ?", [place])
            db.execute("delete from log_finished where stage = ? and part = ?", [PLACES, place])
        finish(db, STAGE, "", state)
    return len(changed)


def resample_runs(channel: Channel, steps: Steps) -> pa.Table:
    """Rows of core_weather. The runs are laid end to end, days apart, so that one pass does them all."""
    rows = channel.rows
    issues, run = np.unique(channel.issued, return_inverse=True)
    first, last = np.full(len(issues), rows.start.max()), np.full(len(issues), rows.end.min())
    np.minimum.at(first, run, rows.start)
    np.maximum.at(last, run, rows.end)
    room = steps.holding(last + 2 * DAY) - steps.holding(first)
    opens = np.cumsum(room) - room
    shift = (opens - steps.holding(first)) * steps.length
    rows = resolve(replace(rows, start=rows.start + shift[run], end=rows.end + shift[run])).rows
    links = link(rows, steps, REACH)
    run = np.searchsorted(opens, links.steps, side="right") - 1
    return pa.table(
        {
            "place": pa.repeat(channel.name, len(run)),
            "quantity": pa.repeat(channel.quantity, len(run)),
            "issued_at": times(issues[run]),
            "starts_at": times(steps.start(links.steps) - shift[run]),
            "value": links.mean(rows.value, channel.quantity),
            "known_at": times(links.greatest(rows.known)),
        }
    )
