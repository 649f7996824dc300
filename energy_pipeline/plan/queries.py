"""The forecasts and the earlier plans that planning takes from the warehouse."""

from datetime import datetime

import pandas as pd

from energy_pipeline.durations import DAY
from energy_pipeline.forecasting.data.weather import Vintages, WeatherForecasts
from energy_pipeline.plan.carried_state import STATE_MARGIN, EarlierPlans
from energy_pipeline.plan.inputs import NO_PAIRS, Forecasts, scenario_count, uses_spread
from energy_pipeline.plan.meters import Meters
from energy_pipeline.plan.spread import LAG_HOURS
from energy_pipeline.site.clock import Month
from energy_pipeline.site.metering import REMAINING
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

_USED = f"""
    select * exclude (series), series, series = '{REMAINING}' as is_remaining,
        series = 'total_generation' as is_plants,
        series in ('total_demand', '{REMAINING}') as is_demand
    from out_forecasts left join (from meters where curtailable != 0 or added != 0) using (series)
    where forecast = $forecast and issued_at between $first and $last
        and not (is_remaining and $has_other_meters)
        and (is_demand or is_plants or added is not null or series like '%.controllable' or series in
            $devices)
"""
# If a forecast was stored without the quantile levels that the plan asks for, the next narrower ones are
# used. Where an issue has no remaining demand for today's devices, their meters are taken off the total.
_FORECASTS = f"""
    select issued_at, starts_at,
        coalesce(
            max(mean) filter (is_remaining),
            max(mean) filter (is_demand) - coalesce(sum(mean order by series) filter (series in $devices), 0)
        ) as demand_kw,
        demand_kw + arg_max(quantiles[1 + len(list_filter(levels, lambda level: level < $lower))] - mean,
            is_remaining)
            filter (is_demand) as lower_kw,
        demand_kw + arg_max(quantiles[len(list_filter(levels, lambda level: level <= $upper))] - mean,
            is_remaining)
            filter (is_demand) as upper_kw,
        sum(mean order by series) filter (series like '%.controllable') as controllable_kw,
        max(mean) filter (is_plants) + coalesce(sum(added * mean order by series), 0) as generation_kw,
        sum(curtailable * mean order by series) as curtailable_kw
        {{spread}}
    from ({_USED}) group by issued_at, starts_at order by issued_at, starts_at
"""
_SPREAD = """,
    any_value(levels) as levels,
    arg_max([q - mean for q in quantiles], is_remaining) filter (is_demand) as demand_offsets,
    any_value([q - mean for q in quantiles]) filter (is_plants) as generation_offsets,
    generation_kw / nullif(max(mean) filter (is_plants), 0) as resized
"""

# Errors are in widths of their forecast's range, and of each day's first issue alone.
_ERROR_PAIRS = f"""
    with errors as (
        select series, issued_at, starts_at, known_at,
            greatest(least((value - mean) / (quantiles[-1] - quantiles[1]), 1), -1) as error
        from out_forecasts join core_readings using (series, starts_at)
        where forecast = $forecast and month = $month and series in ($demand, 'total_generation')
            and value is not null and quantiles[-1] > quantiles[1]
        qualify issued_at = min(issued_at) over (partition by epoch(issued_at) // 86400)
    )
    select if(a.series = $demand, 'total_demand', a.series) as series, greatest(a.known_at,
        b.known_at) as known_at,
        a.error * b.error as product, (a.error ** 2 + b.error ** 2) / 2 as square
    from errors as a join errors as b
        on (a.series, a.issued_at, a.starts_at + interval {LAG_HOURS} hours) = (b.series, b.issued_at,
            b.starts_at)
    order by all
"""

_TEMPERATURE = """
    select place, epoch(starts_at)::bigint // 60 as minute, coalesce(ceil(epoch(known_at))::bigint,
        0) as known_at, value
    from core_weather where quantity = 'temperature' and starts_at between ?
        and ? order by issued_at nulls first
"""

# A plan's rows from the start of a later one on were never followed, and may be many.
_EARLIER = """
    with plans as (
        select issued_at, starts_at as begins_at,
            min(if(issued_at < $due, starts_at, 'infinity'))
                over (order by issued_at rows between 1 following and unbounded following)
                as replaced_at
        from out_plan_summaries
        where issued_at >= $first and issued_at < $end and (live or issued_at < $due)
            and status in ('optimal', 'not_proven')
    )
    select own.*, epoch(greatest(starts_at, begins_at)) as start, epoch(starts_at) + $step as "end"
    from {table} as own join plans using (issued_at)
    where own.issued_at >= $first and starts_at < coalesce(replaced_at, 'infinity') order by issued_at,
        starts_at
"""


def forecasts(
    db: Connection, meters: Meters, site: Site, issues: pd.DatetimeIndex, *, has_other_meters: bool = False
) -> Forecasts:
    """For `issues` of one month, which must not be empty. `site` may be a variant of that of `meters`.

    `has_other_meters` says that the devices' meters have changed since they were forecast.
    """
    assert site.plan
    meters.register(db)
    devices, (lower, upper) = list(meters.site.metering.device_meters), site.plan.levels
    parameters = {
        "forecast": site.plan.forecast,
        "first": issues[0],
        "last": issues[-1],
        "devices": devices or [""],
        "has_other_meters": has_other_meters,
    }
    query = _FORECASTS.format(spread=_SPREAD * uses_spread(site))
    rows = db.execute(query, parameters | {"lower": lower, "upper": upper}).df()
    rows = rows[rows.issued_at.isin(issues)]
    if meters.plant_factors and "resized" in rows:
        rows = rows.assign(generation_offsets=rows.generation_offsets * rows.resized.fillna(1))
    pairs, weather = NO_PAIRS, WeatherForecasts()
    if scenario_count(site):
        month, demand = Month.of(issues[0], site.timezone).first_day, REMAINING if devices else "total_demand"
        pairs = db.execute(
            _ERROR_PAIRS, {"forecast": site.plan.forecast, "month": month, "demand": demand}
        ).df()
    if site.plan.needs_temperature:
        found = db.execute(_TEMPERATURE, [issues[0] - 4 * DAY, issues[-1] + STATE_MARGIN]).df()
        by_place = {
            (str(place), "temperature"): Vintages.of(
                *(own[name].to_numpy() for name in ("minute", "known_at", "value"))
            )
            for place, own in found.groupby("place")
        }
        weather = WeatherForecasts(by_place)
    return Forecasts(rows, weather, pairs)


def earlier_plans(db: Connection, site: Site, first: datetime, due: datetime, end: datetime) -> EarlierPlans:
    """The plans issued from `first` until before `end`. From `due` on, only the live ones."""
    parameters = {"first": first, "due": due, "end": end, "step": site.grid.seconds}
    return EarlierPlans(
        *(
            db.execute(_EARLIER.format(table=table), parameters).df()
            for table in ("out_plans", "out_device_plans")
        )
    )
