-- One row per member, meter, local month and stretch of it with one key, from the meter's first reading on.
-- Being cut at the months' ends, a new key or member changes only the months in which it holds.
with first_readings as (
    select series, min(first_at) as first_at from core_reading_months where quantity = 'power' group by series
),

days as (
    select month, day, min(starts_at) as first_at, max(starts_at) as last_at from community_intervals group by all
)

select
    member,
    series,
    kind,
    sign,
    key,
    month,
    min(greatest(days.first_at, first_readings.first_at)) as first_at,
    max(last_at) as last_at
from stg_member_meters
join first_readings using (series)
join days on day between first_day and last_day and last_at >= first_readings.first_at
group by member, series, kind, sign, key, month, first_day
