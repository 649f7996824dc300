-- What serves each cell of a model, and the holidays on which forecasts are scored apart.

alter table core_models add column cells struct(
    cluster integer, hours_from integer, hours_to integer, model varchar, weights map(varchar, double),
    hyperparameters varchar
)[];

create table site_holidays (
    day date not null
);

-- A history's hash now tells curtailment from stops.
delete from log_history_hashes;

-- These stay null until the next run scores the forecasts again.
alter table core_scores add column top_days_intervals bigint;
alter table core_scores add column top_days_mae double;
alter table core_scores add column top_days_bias double;
alter table core_scores add column holiday_intervals bigint;
alter table core_scores add column holiday_mae double;
alter table core_scores add column holiday_bias double;
alter table out_metrics add column top_days_intervals bigint;
alter table out_metrics add column top_days_mae double;
alter table out_metrics add column top_days_bias double;
alter table out_metrics add column holiday_intervals bigint;
alter table out_metrics add column holiday_mae double;
alter table out_metrics add column holiday_bias double;
alter table out_metrics_by_horizon add column top_days_intervals bigint;
alter table out_metrics_by_horizon add column top_days_mae double;
alter table out_metrics_by_horizon add column top_days_bias double;
alter table out_metrics_by_horizon add column holiday_intervals bigint;
alter table out_metrics_by_horizon add column holiday_mae double;
alter table out_metrics_by_horizon add column holiday_bias double;
