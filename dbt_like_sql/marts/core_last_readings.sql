-- One row per reading that persistence may still repeat once its month is over: at each time of day, the
-- last that was known by then, and any that came later.
-- @monthly core_readings
with actuals as not materialized (
    from stg_actuals
    join (select month, max(starts_at) as month_ends_at from stg_clock group by month) using (month)
),

known_by_then as (
    select series, month, time_of_day, max(known_at) as last_known_at
    from actuals
    where known_at <= month_ends_at
    group by all
)

select series, starts_at, month, time_of_day, known_at, value
from actuals
left join known_by_then using (series, month, time_of_day)
where last_known_at is null or known_at >= last_known_at
