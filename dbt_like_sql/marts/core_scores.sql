-- One row per forecast, series and local month of issue, for each horizon and, where that is null, for all.
-- @monthly out_forecasts
-- @earlier core_last_readings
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
    avg(abs(persistence - actual)) as persistence_mae
from stg_forecast_errors
group by forecast, series, month, rollup (horizon_hours)
