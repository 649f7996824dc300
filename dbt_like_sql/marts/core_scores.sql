-- One row per forecast, series and local month of issue, for each horizon and, where that is null, for all.
-- @monthly out_forecasts
-- @earlier core_last_readings
with forecast_days as (
    select distinct forecast, issued.month, day
    from (select distinct forecast, month, starts_at from out_forecasts) as issued
    join stg_clock using (starts_at)
),

-- Of the days that a month's issues reach, the 5% with the highest peak.
top_days as (
    select forecast, series, month, day, true as is_top_day
    from (select series, day, max(value) as peak from stg_actuals group by series, day)
    join forecast_days using (day)
    qualify row_number() over (partition by forecast, series, month order by peak desc, day)
        <= ceil(0.05 * count(*) over (partition by forecast, series, month))
)

select
    forecast,
    series,
    month,
    horizon_hours,
    count(*) as intervals,
    sqrt(avg((mean - actual) * (mean - actual))) / nullif(stddev_samp(actual), 0) as nrmse,
    avg(abs(median - actual)) filter (persistence is not null) / nullif(avg(abs(persistence - actual)), 0) as mase,
    avg(abs(median - actual)) as mae,
    sqrt(avg((mean - actual) * (mean - actual))) as rmse,
    avg(abs(median - actual) / nullif(abs(actual), 0)) as mape,
    avg(mean - actual) as bias,
    avg(pinball) as pinball,
    avg(in_80::integer) filter (not certain) as cover80,
    avg(in_95::integer) filter (not certain) as cover95,
    sqrt(avg((persistence - actual) * (persistence - actual))) / nullif(stddev_samp(actual), 0) as persistence_nrmse,
    avg(abs(persistence - actual)) as persistence_mae,
    count(*) filter (is_top_day) as top_days_intervals,
    avg(abs(median - actual)) filter (is_top_day) as top_days_mae,
    avg(mean - actual) filter (is_top_day) as top_days_bias,
    count(*) filter (is_holiday) as holiday_intervals,
    avg(abs(median - actual)) filter (is_holiday) as holiday_mae,
    avg(mean - actual) filter (is_holiday) as holiday_bias
from stg_forecast_errors
left join top_days using (forecast, series, month, day)
left join (select day, true as is_holiday from site_holidays) using (day)
group by forecast, series, month, rollup (horizon_hours)
