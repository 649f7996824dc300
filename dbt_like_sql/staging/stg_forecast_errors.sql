-- One row per forecast row that has a measured value, with what persistence would have said at its issue:
-- the last known value at the same local time of day or, for a forecast of one step, the last known value.
with carried as not materialized (
    select *, known_at <= (select min(issued_at) from out_forecasts) as is_past from core_last_readings
),

-- Of what was known before the first issue, only the last at each time of day matters.
candidates as (
    select series, time_of_day, known_at, starts_at, value from stg_actuals
    union all
    select series, time_of_day, known_at, starts_at, value from carried where not is_past
    union all
    select series, time_of_day, unnest(max({known_at: known_at, starts_at: starts_at, value: value}))
    from carried where is_past group by series, time_of_day
),

-- A forecast of one step looks back through all times of day, which here have the slot 24:00.
known as (
    select series, if(one_step, time '24:00', time_of_day) as slot, known_at, arg_max(value, starts_at) as value
    from candidates
    cross join (select distinct one_step from site_forecasts)
    group by all
),

scored as (
    select
        forecast,
        series,
        out_forecasts.month,
        issued_at,
        starts_at,
        day,
        ceil((epoch(starts_at) + step_seconds - epoch(issued_at)) / 3600)::integer as horizon_hours,
        if(one_step, time '24:00', time_of_day) as slot,
        value as actual,
        mean,
        quantiles[list_position(levels, 0.5)] as median,
        -- Each level's loss is level * (value - quantile), plus the whole miss where the quantile is too high.
        (
            value * list_sum(levels) - list_dot_product(levels, quantiles)
            + list_sum([greatest(quantile - value, 0) for quantile in quantiles])
        ) / len(levels) as pinball,
        value between quantiles[list_position(levels, 0.1)] and quantiles[list_position(levels, 0.9)] as in_80,
        value between quantiles[list_position(levels, 0.025)] and quantiles[list_position(levels, 0.975)] as in_95,
        -- Certain and right, as solar is at night: that says nothing about the intervals.
        quantiles[1] = quantiles[-1] and value = quantiles[1] as certain
    from out_forecasts
    join stg_actuals using (series, starts_at)
    join site_forecasts using (forecast)
    cross join site_settings
)

select scored.* exclude (slot), known.value as persistence
from scored
asof left join known on known.series = scored.series and known.slot = scored.slot and known.known_at <= scored.issued_at
