-- One row per series, quantity and local month: when its readings begin and end, and how many are at fault.
-- @monthly core_readings
select
    series,
    quantity,
    month,
    min(starts_at) as first_at,
    max(starts_at) as last_at,
    max(if(value is null, null, starts_at)) as last_measured_at,
    count(*) as intervals,
    count(if(value is null, null, mask_reason)) as masked,
    count(*) - count(value) as missing,
    count(if(value is null, clean_value, null)) as filled
from core_readings
join stg_clock using (starts_at)
group by series, quantity, month
