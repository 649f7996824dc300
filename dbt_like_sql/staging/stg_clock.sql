-- One row per interval that has a reading: its local month, day and time of day, which are slow to work out per reading.
select
    starts_at,
    date_trunc('month', timezone(zone, starts_at))::date as month,
    timezone(zone, starts_at)::date as day,
    timezone(zone, starts_at)::time as time_of_day
from (select distinct starts_at from core_readings), site_settings
