"""From the warehouse's tables to the forecaster's arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.forecasting.data.arrays import Floats, Ints, group_indices, latest_known
from energy_pipeline.forecasting.data.history import NEVER, History, Revisions, Stops
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import Vintages, WeatherForecasts
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar

MARGIN = pd.Timedelta(days=2)  # of weather and calendar that inputs read around a target

# Rows carry the channel's number. With a thousand meters, fetching names would take most of the time.
OWN = """
    from core_readings join (
        select unnest($series) as series, unnest($quantities) as quantity,
            unnest(range(len($series))) as channel
    ) using (series, quantity)
    where series between list_min($series) and list_max($series)
        and starts_at >= to_timestamp($start) and starts_at < to_timestamp($end)
"""
POSITION = "(epoch_us(starts_at) // 1000000 - $start) // $step as position"
READINGS = f"""
    select channel, {POSITION}, value, (epoch_us(known_at) + 999999) // 1000000 as known_at
    {OWN} and value is not null
"""
REVISIONS = f"""
    select
        channel, {POSITION},
        coalesce(ceil(epoch(masked_at))::bigint, {NEVER}) as masked_at,
        coalesce(ceil(epoch(repaired_at))::bigint, {NEVER}) as repaired_at,
        coalesce(clean_value, 'nan') as repair,
        mask_reason is not distinct from 'stopped' as stopped,
        mask_reason is not distinct from 'curtailed' as curtailed
    {OWN} and (masked_at is not null or repaired_at is not null)
    order by position
"""
QUANTITIES = "select series, quantity from core_coverage order by all"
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


def first_reading(db: Connection) -> pd.Timestamp:
    """NaT without any."""
    return pd.Timestamp(scalar(db, "select min(first_at) from core_versions"))


def timeline_between(site: Site, first: pd.Timestamp, end: pd.Timestamp) -> Timeline:
    """From the month of the first reading until a little after the last interval that is forecast."""
    return Timeline.of(site, Month.of(first, site.timezone).start(site.timezone), end + MARGIN)


def load_weather(db: Connection, timeline: Timeline) -> WeatherForecasts:
    rows = db.execute(WEATHER, _span(timeline)).df()
    channels = {
        source: Vintages.of(
            part["position"].to_numpy(), part["known_at"].to_numpy(), part["value"].to_numpy()
        )
        for source, part in rows.groupby(["place", "quantity"])
    }
    return WeatherForecasts(channels).with_wind()


def load_histories(
    db: Connection, site: Site, series: pd.DataFrame, timeline: Timeline, first: int = 0
) -> list[History]:
    """For some rows of `forecast_series`. Their arrays begin at the timeline's interval `first`."""
    listed = [
        History(name, kind, np.zeros(0), np.zeros(0, int), capacity, parent)
        for name, kind, parent, capacity in series.astype(object).where(series.notna(), None).to_numpy()
    ]
    main = {history.place: site.require_series(history.place).quantity for history in listed}
    others = [
        (name, quantity)
        for name, quantity in db.execute(QUANTITIES).fetchall()
        if main.get(name, quantity) != quantity
    ]
    channels = _channels(
        db, [(history.name, main[history.place]) for history in listed] + others, timeline, first
    )
    sensors: dict[str, dict[str, History]] = {place: {} for place in main}
    for name, quantity in others:
        sensors[name][quantity] = History(name, "sensor", **channels[name, quantity])
    stops = {
        name: Stops(*rows.iloc[:, 1:].to_numpy(np.int64).T)
        for name, rows in db.execute(STOPS).df().groupby("series")
    }
    return [
        replace(
            h, **channels[h.name, main[h.place]], sensors=sensors[h.place], stops=stops.get(h.name, Stops())
        )
        for h in listed
    ]


def _channels(
    db: Connection, keys: list[tuple[str, str]], timeline: Timeline, first: int
) -> dict[tuple[str, str], Any]:
    """By series and quantity, those fields of a History that come from core_readings."""
    if not keys:
        return {}
    names, quantities = zip(*keys, strict=True)
    parameters = _span(timeline, first) | {"series": list(names), "quantities": list(quantities)}
    rows = db.execute(READINGS, parameters).fetchnumpy()
    ends = timeline.time(np.arange(first, len(timeline)) + 1)
    shape, cell = (len(keys), len(ends)), rows["channel"] * len(ends) + rows["position"]
    measured, known_at = np.full(shape, np.nan), np.zeros(shape, np.int64)
    measured.flat[cell], known_at.flat[cell] = rows["value"], rows["known_at"]

    changes = db.execute(REVISIONS, parameters).fetchnumpy()
    revisions = {
        channel: Revisions(
            *(
                changes[column][own]
                for column in ("position", "masked_at", "repaired_at", "repair", "stopped", "curtailed")
            )
        )
        for channel, own in group_indices(changes["channel"])
    }
    return {
        key: {
            "measured": measured[channel],
            "known_at": _with_gaps(known_at[channel], measured[channel], ends),
            "revisions": revisions.get(channel, Revisions()),
        }
        for channel, key in enumerate(keys)
    }


def _span(timeline: Timeline, first: int = 0) -> dict[str, object]:
    return {
        "start": timeline.start + first * timeline.step,
        "step": timeline.step,
        "end": timeline.start + len(timeline) * timeline.step,
    }


def _with_gaps(known_at: Ints, measured: Floats, ends: Ints) -> Ints:
    """A gap is known at its interval's end plus the delay of the last reading.

    The gap's own row cannot give that time, because it exists only once a later reading does.
    """
    newest = latest_known(measured)
    delay = np.where(newest >= 0, (known_at - ends)[newest], 0)
    return np.maximum.accumulate(ends + np.maximum(delay, 0))
