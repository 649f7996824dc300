-- One row per series, local month, time of day and kind of day: the sum and the number of its trusted readings.
-- @monthly community_intervals
select series, month, minute, workday, exact_sum(kw) as total_kw, count(*) as readings
from stg_trusted_readings
join community_intervals using (starts_at)
group by series, month, minute, workday
