-- One row per forecast, sensor and hour ahead: the RMSE in degC of the raw weather forecast, of the
-- sensor's own forecast, and of the field without that sensor. Masked readings are not scored.
select
    forecast,
    series,
    ceil((epoch(starts_at) + step_seconds - epoch(issued_at)) / 3600)::integer as horizon_hours,
    count(*) as readings,
    sqrt(avg((value - weather_degc) ^ 2)) as raw_rmse,
    sqrt(avg((value - mean) ^ 2)) as corrected_rmse,
    count(others_degc) as kriged_readings,
    sqrt(avg((value - others_degc) ^ 2)) as kriged_rmse,
    sqrt(avg((value - weather_degc) ^ 2) filter (others_degc is not null)) as raw_rmse_where_kriged
from out_field
join out_forecasts using (forecast, series, issued_at, starts_at)
join core_readings using (series, starts_at)
cross join site_settings
where quantity = 'temperature' and value is not null and mask_reason is null and weather_degc is not null
group by all
