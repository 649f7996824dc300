-- One row per forecast, month and kind of temperature (raw, corrected or kriged): the error of a linear
-- forecast of the total demand that is offered it. Masked readings are not scored.
select
    forecast,
    month,
    temperature,
    count(*) as readings,
    sqrt(avg((value - mean_kw) ^ 2)) as rmse_kw,
    rmse_kw / nullif(stddev_samp(value), 0) as nrmse
from out_demand_trials
join core_readings using (starts_at)
where series = 'total_demand' and value is not null and mask_reason is null
group by all
