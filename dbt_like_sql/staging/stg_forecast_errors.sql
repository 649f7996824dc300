-- One row per forecast row that has a measured value, with what persistence would have said at its issue:
-- the last known value at the same local time of day or, for a forecast of one step, the last known value.
with measured as (
    select series, starts_at, known_at, value
    from core_readings
    join core_series using (series)
    where value is not null and quantity = if(kind = 'sensor', 'temperature', 'power')
),

clock as (
    select starts_at, timezone(zone, starts_at)::time as time_of_day
    from (select distinct starts_at from measured), site_settings
),

-- A forecast of one step looks back through all times of day, which here have the slot 24:00.
known as (
    select series, if(one_step, time '24:00', time_of_day) as slot, known_at, arg_max(value, starts_at) as value
    from measured
    join clock using (starts_at)
    cross join (select distinct one_step from site_forecasts)
    group by all
),

scored as (
    select
        forecast,
        series,
        month,
        issued_at,
        starts_at,
        ceil((epoch(starts_at) + step_seconds - epoch(issued_at)) / 3600)::integer as horizon_hours,
        if(one_step, time '24:00', time_of_day) as slot,
        value as actual,
        mean,
        quantiles[list_position(levels, 0.5)] as median,
        list_avg([
            greatest(levels[i] * (value - quantiles[i]), (levels[i] - 1) * (value - quantiles[i]))
            for i in range(1, len(levels) + 1)
        ]) as pinball,
        value between quantiles[list_position(levels, 0.1)] and quantiles[list_position(levels, 0.9)] as in_80,
        value between quantiles[list_position(levels, 0.025)] and quantiles[list_position(levels, 0.975)] as in_95,
        -- Certain and right, as solar is at night: that says nothing about the intervals.
        quantiles[1] = quantiles[-1] and value = quantiles[1] as certain
    from out_forecasts
    join measured using (series, starts_at)
    join clock using (starts_at)
    left join site_forecasts using (forecast)
    cross join site_settings
)

select scored.* exclude (slot), known.value as persistence
from scored
asof left join known on known.series = scored.series and known.slot = scored.slot and known.known_at <= scored.issued_at
