-- One row per forecast, turbine, quantity and local month of issue: the refined weather against the sensor.
-- @monthly out_refined_weather
with errors as (
    select
        forecast, series, quantity, month,
        refined.value - clean_value as difference,
        -- Directions differ the short way round.
        if(quantity like 'wind_direction%', difference - 360 * round(difference / 360), difference) as miss
    from out_refined_weather as refined
    join core_readings using (series, quantity, starts_at)
    anti join stg_false_readings using (series, quantity, starts_at)
    where clean_value is not null
)

select
    forecast, series, quantity, month,
    count(*) as intervals,
    sqrt(avg(miss ** 2)) as rmse,
    avg(abs(miss)) as mae,
    avg(miss) as bias
from errors
group by all
order by all
