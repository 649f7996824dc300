"""From the warehouse's tables to the forecaster's arrays."""

from dataclasses import replace

import numpy as np
import pandas as pd

from energy_pipeline.forecast.history import NEVER, History, Revisions, Stops
from energy_pipeline.forecast.outlook import Outlook, Track
from energy_pipeline.forecast.timeline import Timeline
from energy_pipeline.quality.reasons import LOWERED
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

# Logged stops lower a forecast when they are announced, so they must not lower the availability as well.
UNPLANNED = sorted(LOWERED - {"maintenance"})

READINGS = """
    select
        series, quantity,
        (epoch(starts_at)::bigint - $start) // $step as position,
        coalesce(value, 'nan') as value,
        coalesce(clean_value, 'nan') as repair,
        ceil(epoch(known_at))::bigint as known_at,
        coalesce(ceil(epoch(masked_at))::bigint, $never) as masked_at,
        coalesce(ceil(epoch(repaired_at))::bigint, $never) as repaired_at,
        coalesce(list_contains($unplanned, mask_reason), false) as lowered
    from core_readings
    where series in (select unnest($names))
        and starts_at >= to_timestamp($start) and starts_at < to_timestamp($end)
"""
WEATHER = """
    select
        place, quantity,
        (epoch(starts_at)::bigint - $start) // $step as position,
        coalesce(ceil(epoch(known_at))::bigint, 0) as known_at,
        value
    from core_weather
    where starts_at >= to_timestamp($start) and starts_at < to_timestamp($end)
    order by issued_at nulls first
"""
STOPS = """
    select series, epoch(starts_at)::bigint as starts_at, epoch(ends_at)::bigint as ends_at,
        ceil(epoch(announced_at))::bigint as announced_at
    from core_stops where announced_at is not null order by all
"""


def forecast_series(db: Connection) -> pd.DataFrame:
    """The series that get a model. What a turbine produces follows from its net power and its own use."""
    return db.execute(
        """
        select series, kind, parent, capacity_kw from core_series
        where role != 'total' and kind is not null and series is distinct from parent || '.produced'
        order by series
        """
    ).df()


def load_outlook(db: Connection, timeline: Timeline) -> Outlook:
    rows = db.execute(WEATHER, _span(timeline)).df()
    tracks = {
        source: Track.of(part["position"].to_numpy(), part["known_at"].to_numpy(), part["value"].to_numpy())
        for source, part in rows.groupby(["place", "quantity"])
    }
    return Outlook(tracks).with_wind()


def load_histories(db: Connection, site: Site, series: pd.DataFrame, timeline: Timeline) -> list[History]:
    """For some rows of `forecast_series`."""
    names = sorted({*series["series"], *series["parent"].dropna()})
    parameters = _span(timeline) | {"names": names, "never": NEVER, "unplanned": UNPLANNED}
    readings = db.execute(READINGS, parameters).df()
    tracks = dict(iter(readings.groupby(["series", "quantity"])))
    stops = db.execute(STOPS).df()

    histories = []
    for name, kind, parent, capacity in series.astype(object).where(series.notna(), None).to_numpy():
        blank = History(name, kind, np.zeros(0), np.zeros(0, int), capacity, parent)
        main = site.listed(blank.place).quantity
        sensors = {
            quantity: _filled(History(owner, "sensor", blank.measured, blank.known_at), rows, timeline)
            for (owner, quantity), rows in tracks.items()
            if owner == blank.place and quantity != main
        }
        own_stops = Stops(*stops[stops["series"] == name].drop(columns="series").to_numpy(np.int64).T)
        history = _filled(blank, tracks.get((name, main), readings[:0]), timeline)
        histories.append(replace(history, sensors=sensors, stops=own_stops))
    return histories


def _span(timeline: Timeline) -> dict[str, object]:
    return {
        "start": timeline.start,
        "step": timeline.step,
        "end": timeline.start + len(timeline) * timeline.step,
    }


def _filled(history: History, rows: pd.DataFrame, timeline: Timeline) -> History:
    rows = rows.sort_values("position")
    at = rows["position"].to_numpy()
    ends = timeline.time(np.arange(len(timeline)) + 1)
    measured, delay = np.full(len(timeline), np.nan), np.zeros(len(timeline), np.int64)
    measured[at] = rows["value"]
    delay[at] = rows["known_at"] - ends[at]
    # A gap is known to be one when a reading would have come: as late as the last one did. Its own row
    # cannot say when that is, because that row exists only once a later reading does.
    delay = delay[np.maximum.accumulate(np.where(np.isfinite(measured), np.arange(len(timeline)), 0))]
    revised = rows[np.minimum(rows["masked_at"], rows["repaired_at"]) < NEVER]
    columns = ("position", "masked_at", "repaired_at", "repair", "lowered")
    return replace(
        history,
        measured=measured,
        known_at=np.maximum.accumulate(ends + np.maximum(delay, 0)),
        revisions=Revisions(*(revised[column].to_numpy() for column in columns)),
    )
