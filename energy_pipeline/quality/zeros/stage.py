"""Keeping core_zero_stretches up to date, from the first month whose readings have changed."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY
from energy_pipeline.hashing import digest
from energy_pipeline.quality.masks.power_curve import IDLE
from energy_pipeline.quality.memberships import Memberships, memberships_of
from energy_pipeline.quality.zeros.stretches import (
    REFERENCE_DAYS,
    STANDSTILL_HOURS,
    Stretch,
    unusual_stretches,
)
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.holidays import holidays_in
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse import changes
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import finish_parts, finished_parts, forget_parts

STAGE = "zeros"
METHOD_VERSION = 1  # raise this when the same readings would be judged differently
REFERENCE = REFERENCE_DAYS * DAY
SERIES_PER_BATCH = 25
NOTHING_KW = 0.0005

# A plant that stands still may draw a little, or show a little.
POWER = f"""
    select series, kind, starts_at, mask_reason, corrected_value,
        if(mask_reason is distinct from 'impossible', value, null) as kw,
        coalesce(case
            when kind in ('demand', 'net') then abs(kw) < {NOTHING_KW}
            else kw <= greatest(if(kind = 'wind', {IDLE}, 0.001) * capacity_kw, {NOTHING_KW})
        end, false) as idle,
        coalesce(mask_reason = 'stopped', false) as stopped
    from core_readings join core_series using (series)
    where quantity = 'power' and role = 'measured' and kind != 'sensor' and starts_at >= $since
"""
# A solar plant is idle each night, so it takes a closer look only after a stop or a whole day of nothing.
WITH_ZEROS = f"""
    from (
        select series, kind, countif(idle) as zeros, countif(stopped) > 0 or zeros * $hours >= 24 as dark
        from ({POWER}) where idle group by series, kind, epoch_us(starts_at) // 86400000000
    )
    select series, kind group by all
    having if(kind = 'solar', bool_or(dark), sum(zeros) * $hours >= {STANDSTILL_HOURS}) order by series
"""
# An anemometer that shows exactly nothing may have failed with its turbine.
READINGS = f"""
    with own_wind as (
        select series, starts_at, value as wind_speed from core_readings
        where quantity = 'wind_speed' and series in $turbines::varchar[] and starts_at >= $since
            and value > 0 and mask_reason is null
    ),
    weather_wind as (
        select starts_at, arg_max(value, (quantity, place, issued_at)) as weather_speed from core_weather
        where quantity like 'wind_speed%' and starts_at >= $since and len($turbines::varchar[]) > 0
        group by all
    )
    select series, starts_at, kw, idle, stopped, wind_speed, weather_speed,
        coalesce(corrected_value is not null or mask_reason in ('maintenance', 'excluded'), false)
            as explained
    from ({POWER} and series in $names)
    left join own_wind using (series, starts_at) left join weather_wind using (starts_at)
    order by series, starts_at
"""
STORED = "select distinct series, began_at, ended_at, is_long from core_zero_stretches order by began_at desc"
# The suspect zeros of open months, and those that have since replaced readings of a closed one.
ZEROS_TO_BILL = """
    from core_suspect_zeros as zeros
    where month not in (select month from closed_statements) or exists (
        from (select series, month, unnest(days) as day from out_correction_causes where new_kwh < old_kwh
            and cause in ('reading', 'late_reading', 'withdrawn')) as changed
        where changed.series = zeros.series and changed.month = zeros.month
            and day between starts_at::date and ends_at::date
    )
"""

Earlier = list[tuple[datetime, datetime, bool]]  # a series' stored stretches, the newest first


def update_zero_stretches(db: Connection, site: Site) -> None:
    """Brings core_zero_stretches, and so core_suspect_zeros, up to core_readings. Needs a transaction."""
    memberships, switched = memberships_of(site), site.metering.device_meters
    series = changes.table_digest(db, "core_series")
    settings = digest(METHOD_VERSION, site.grid, site.country, memberships, series, switched)
    months = changes.month_digests(db, changes.READINGS)
    inputs = {str(month): digest(settings, found.digest) for month, found in months.items()}
    done = finished_parts(db, STAGE)
    if not (
        changed := [month for month in inputs.keys() | done.keys() if inputs.get(month) != done.get(month)]
    ):
        return
    since = midnight(date.fromisoformat(min(changed)), site.timezone) - REFERENCE
    stored: dict[str, Earlier] = defaultdict(list)
    for name, began_at, ended_at, is_long in db.execute(STORED).fetchall():
        stored[name].append((began_at, ended_at, is_long))
    db.execute("delete from core_zero_stretches where ended_at > ?", [since])
    kinds = dict(db.execute(WITH_ZEROS, {"since": since, "hours": site.grid.hours}).fetchall())
    names = [name for name in kinds if name not in switched]  # the plan itself keeps a device idle
    for first in range(0, len(names), SERIES_PER_BATCH):
        batch = {name: kinds[name] for name in names[first : first + SERIES_PER_BATCH]}
        rows = list(_judged(db, site, batch, since, stored, memberships))
        insert(db, "core_zero_stretches", pd.DataFrame(rows))
    forget_parts(db, STAGE, changed)
    finish_parts(db, STAGE, inputs)


def _judged(
    db: Connection,
    site: Site,
    kinds: dict[str, str],
    since: datetime,
    stored: dict[str, Earlier],
    memberships: Memberships,
) -> Iterator[dict[str, Any]]:
    windows = {name: _window(stored[name], since) for name in kinds}
    turbines = [name for name, kind in kinds.items() if kind == "wind"]
    chosen = {
        "names": list(kinds),
        "turbines": turbines,
        "since": min(first for first, _ in windows.values()),
    }
    for name, rows in _with_calendar(db.execute(READINGS, chosen).df(), site).groupby("series"):
        starts, days = rows.pop("starts_at"), rows.pop("day").to_numpy().astype("datetime64[D]")
        redo_from, abnormal = windows[name][1], np.zeros(len(rows), bool)
        for began_at, ended_at, is_long in stored[name]:
            if is_long and ended_at <= since:
                abnormal[starts.searchsorted(began_at) : starts.searchsorted(ended_at)] = True
        if spans := memberships.get(name):
            billed = [(days >= np.datetime64(first)) & (days <= np.datetime64(last)) for first, last in spans]
            rows["explained"] |= ~np.any(billed, axis=0)
        rows = rows.drop(columns="series").assign(abnormal=abnormal)
        for stretch in unusual_stretches(rows, kinds[name], site.grid.hours, starts.searchsorted(redo_from)):
            own = pd.DatetimeIndex(starts.iloc[stretch.steps])
            yield from ({"series": name} | part for part in _parts(site, stretch, own, days[stretch.steps]))


def _window(stored: Earlier, since: datetime) -> tuple[datetime, datetime]:
    """From when a series' readings are needed, and from when its stretches are judged again."""
    redo_from = min([since, *(began_at for began_at, ended_at, _ in stored if ended_at > since)])
    first = redo_from - REFERENCE
    for began_at, ended_at, is_long in stored:
        if is_long and first < ended_at <= since:
            first -= ended_at - began_at
    return first, redo_from


def _with_calendar(rows: pd.DataFrame, site: Site) -> pd.DataFrame:
    codes, starts = pd.factorize(rows["starts_at"])
    local = starts.tz_convert(site.timezone).tz_localize(None)
    holidays = [day for year in local.year.unique() for day in holidays_in(site.country, year)]
    day, weekday = local.normalize(), local.day_of_week.to_numpy()
    is_holiday = day.isin(pd.DatetimeIndex(holidays))
    return rows.assign(
        day=day[codes],
        hour=local.hour.to_numpy()[codes],
        weekday=np.where(is_holiday, 6, weekday)[codes],  # a holiday counts as a Sunday
        day_off=((weekday >= 5) | is_holiday)[codes],
    )


def _parts(
    site: Site, stretch: Stretch, starts: pd.DatetimeIndex, days: np.ndarray
) -> Iterator[dict[str, Any]]:
    """The stretch as rows, cut at the months' ends and where it is explained or has no readings."""
    months = days.astype("datetime64[M]")
    cuts = np.flatnonzero((months[1:] != months[:-1]) | np.diff(stretch.unexplained)) + 1
    for part in np.split(np.arange(len(starts)), cuts):
        unexplained = bool(stretch.unexplained[part[0]])
        yield {
            "began_at": starts[0],
            "ended_at": starts[-1] + site.step,
            "is_long": bool(stretch.is_long),
            "month": months[part[0]].astype(date),
            "starts_at": starts[part[0]],
            "ends_at": starts[part[-1]] + site.step,
            "expected_kwh": abs(stretch.expected_kw[part].sum()) * site.grid.hours,
            "is_unexplained": unexplained,
            "is_suspect": bool(stretch.is_suspect) and unexplained,
        }
