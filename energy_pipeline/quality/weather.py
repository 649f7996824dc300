"""Filling core_weather: each run of each place on the site's steps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.tables import WEATHER_STEP, at_microseconds, registered
from energy_pipeline.ingest.sources.manifest import READINGS_LOCK
from energy_pipeline.project import Project
from energy_pipeline.quality.limits import within_nature
from energy_pipeline.quality.masks.tables import times
from energy_pipeline.quality.raw import METHOD_VERSION, batches, require_ingested
from energy_pipeline.quality.resample import Steps, resampling_weights
from energy_pipeline.quality.rows import ALWAYS, Rows, resolve
from energy_pipeline.quality.weather_faults import count_faults, update_fault_findings
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.pending import FROM_THE_START, clear_pending, mark_pending, pending
from energy_pipeline.warehouse.records import finish, finished_with

STAGE = "weather_resampling"
REACH = 6 * HOUR_US  # the widest spacing of weather models' output
# Weather without runs: how far back a new value may change the steps, and how much before that they need.
RIPPLE, CONTEXT = 2 * DAY_US, 30 * DAY_US

# What is redone: the runs from the first that reaches a changed time, and other weather from that time.
_CUTS = f"""
    with reached as (
        select place, issued_at, ends_at from raw_weather where issued_at is not null
        union all select place, issued_at, starts_at from core_weather where issued_at is not null
    )
    select place, (since - {RIPPLE}) // {DAY_US} * {DAY_US} as starts_from,
        least(since - {RIPPLE}, min(epoch_us(issued_at))) // {DAY_US} * {DAY_US} as issued_from
    from changed left join (
        from reached join changed using (place) select place, issued_at
        where epoch_us(ends_at) >= since - {DAY_US} and ends_at >= {at_microseconds("?")}
    ) using (place)
    group by place, since order by place"""
_NEEDED = f"""
    from raw_weather join cuts using (place)
    where left_out is null and isfinite(value) and (
        (issued_at >= {at_microseconds("$issued")} and epoch_us(issued_at) >= issued_from)
        or (issued_at is null and ends_at >= {at_microseconds("$starts")}
            and epoch_us(ends_at) >= starts_from - {CONTEXT})
    )"""
_SIZES = f"""
    select place, greatest(count(*), (epoch_us(max(ends_at)) - epoch_us(min(starts_at))) // $step)
    {_NEEDED} group by place"""
_ROWS = f"""
    select place, quantity, coalesce(epoch_us(issued_at), $always) as issued, delivery, line,
        epoch_us(starts_at) as start, epoch_us(ends_at) as "end", value,
        coalesce(epoch_us(known_at), $always) as known
    {_NEEDED}"""
_REDONE = "if({issued} is null, epoch_us({start}) >= starts_from, epoch_us({issued}) >= issued_from)"
_REDONE_STEPS = _REDONE.format(issued="issued_at", start="starts_at")
_REDONE_FAULTS = _REDONE.format(issued="if(forecast, day, null)", start="day")


def update_weather(project: Project) -> int:
    """Resample the runs and times whose raw rows have changed, and return how many places had any."""
    with project.warehouse.lock(READINGS_LOCK):
        return _update(project)


def has_run(db: Connection) -> bool:
    return bool(finished_with(db, STAGE))


def _update(project: Project) -> int:
    warehouse, steps = project.warehouse, Steps.of(project.site.grid)
    method = digest(METHOD_VERSION, steps)
    with warehouse.reading() as db:
        require_ingested(db, "raw_weather")
        is_current, since = finished_with(db, STAGE) == method, pending(db, WEATHER_STEP)
    if not is_current:
        with warehouse.transaction() as db:
            places = db.execute(
                "select place from raw_weather union select place from core_weather"
            ).fetchall()
            mark_pending(db, WEATHER_STEP, {place: FROM_THE_START for (place,) in places})
            finish(db, STAGE, "", method)
            since = pending(db, WEATHER_STEP)
    if not since:
        return 0
    with warehouse.reading() as db:
        with registered(db, "changed", {"place": list(since), "since": list(since.values())}):
            cuts = db.execute(_CUTS, [min(since.values()) - DAY_US]).df()
        sizes = dict(_query(db, _SIZES, cuts, step=steps.length).to_numpy().tolist())
    for batch in batches({place: sizes.get(place, 0) for place in cuts["place"]}):
        _redo(project, cuts[cuts["place"].isin(batch)], steps)
    return len(since)


def _query(db: Connection, query: str, cuts: pd.DataFrame, **more: int) -> pd.DataFrame:
    bounds = {"issued": int(cuts["issued_from"].min()), "starts": int(cuts["starts_from"].min()) - CONTEXT}
    with registered(db, "cuts", cuts):
        return db.execute(query, bounds | more).df()


def _redo(project: Project, cuts: pd.DataFrame, steps: Steps) -> None:
    with project.warehouse.reading() as db:
        rows = _query(db, _ROWS, cuts, always=ALWAYS).sort_values(["delivery", "line", "start"])
    tables, faults = [], []
    for (place, quantity), own in rows.groupby(["place", "quantity"]):
        labels = {"place": str(place), "quantity": str(quantity)}
        possible = within_nature(labels["quantity"], own["value"].to_numpy())
        faults.append(count_faults(own, possible).assign(**labels))
        if possible.any():
            tables.append(resample_runs(own[possible], steps, **labels))
    places = cuts["place"].tolist()
    with project.warehouse.transaction() as db, registered(db, "cuts", cuts):
        for table, redone in (("core_weather", _REDONE_STEPS), ("core_weather_faults", _REDONE_FAULTS)):
            db.execute(f"delete from {table} as old using cuts where old.place = cuts.place and {redone}")
        if tables:
            _add(db, "core_weather", pa.concat_tables(tables), _REDONE_STEPS)
        if faults:
            _add(
                db,
                "core_weather_faults",
                pa.Table.from_pandas(pd.concat(faults), preserve_index=False),
                _REDONE_FAULTS,
            )
        update_fault_findings(db, places, project.site.timezone)
        clear_pending(db, WEATHER_STEP, places)


def _add(db: Connection, table: str, rows: pa.Table, redone: str) -> None:
    """Leaves out the rows that were only made for their context."""
    with registered(db, "fresh", rows):
        db.execute(
            f"insert into {table} by name select fresh.* from fresh join cuts using (place) where {redone}"
        )


def resample_runs(raw: pd.DataFrame, steps: Steps, place: str, quantity: str) -> pa.Table:
    """Resamples each weather run of one place and quantity to the site's steps. Later rows win overlaps.

    The runs are shifted in time to lie end to end, two days apart, so that one pass resamples them all.
    """
    rows = Rows.of(*(raw[column].to_numpy() for column in ("start", "end", "value", "known")))
    issues, run = np.unique(raw["issued"], return_inverse=True)
    first, last = np.full(len(issues), rows.start.max()), np.full(len(issues), rows.end.min())
    np.minimum.at(first, run, rows.start)
    np.maximum.at(last, run, rows.end)
    room = steps.holding(last + 2 * DAY_US) - steps.holding(first)
    opens = np.cumsum(room) - room
    shift = (opens - steps.holding(first)) * steps.length
    rows = resolve(replace(rows, start=rows.start + shift[run], end=rows.end + shift[run])).rows
    weights = resampling_weights(rows, steps, REACH)
    run = np.searchsorted(opens, weights.steps, side="right") - 1
    return pa.table(
        {
            "place": pa.repeat(place, len(run)),
            "quantity": pa.repeat(quantity, len(run)),
            "issued_at": times(issues[run]),
            "starts_at": times(steps.start(weights.steps) - shift[run]),
            "value": weights.mean(rows.value, quantity),
            "known_at": times(weights.greatest(rows.known)),
        }
    )
