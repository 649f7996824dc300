-- One row per forecast, turbine, issue, interval and quantity: what its own sensor was expected to read.
-- @monthly out_forecasts
select forecast, series, issued_at, starts_at, month, entry.key as quantity, entry.value as value
from (select *, unnest(map_entries(refined_weather)) as entry from out_forecasts where refined_weather is not null)
where entry.value is not null
