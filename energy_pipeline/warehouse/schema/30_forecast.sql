-- One row per forecast, series, issue and interval.
create table out_forecasts (
    forecast varchar not null,
    series varchar not null,
    issued_at timestamptz not null,
    starts_at timestamptz not null,
    mean double not null,
    live boolean not null,
    month date not null,             -- the local month of issue
    levels double[] not null,        -- ascending, and always with 0.5
    quantiles double[] not null,     -- one for each level
    model varchar not null,
    fallback varchar,                -- why the usual model or interval was not used
    refined_weather map(varchar, double)  -- by quantity; see out_refined_weather
);

create view out_forecast_quantiles as
select forecast, series, issued_at, starts_at, unnest(levels) as level, unnest(quantiles) as value
from out_forecasts;

-- One row per forecast, series and cutoff: the stored model.
create table core_models (
    forecast varchar not null,
    series varchar not null,
    cutoff timestamptz not null,
    file varchar not null,           -- under models/ in the home folder
    examples bigint not null,
    nrmse double,                    -- cross-validated
    fallback varchar,
    cells struct(                    -- what serves each cluster and horizon band
        cluster integer, hours_from integer, hours_to integer, model varchar, weights map(varchar, double),
        hyperparameters varchar
    )[]
);

-- One row per model, month (1 to 12) and weekday (1 is Monday).
create table core_clusters (
    forecast varchar not null,
    series varchar not null,
    cutoff timestamptz not null,
    month integer not null,
    weekday integer not null,
    cluster integer not null,
    seen boolean not null,           -- false for a month that joined the nearest seen one
    method varchar not null
);

-- One row per model and candidate feature.
create table core_inputs (
    forecast varchar not null,
    series varchar not null,
    cutoff timestamptz not null,
    input varchar not null,
    selected boolean not null,
    importance double not null       -- the share by which the error rises when it is shuffled, in the linear model
);

-- One row per model and candidate of its model selection.
create table core_contest (
    forecast varchar not null,
    series varchar not null,
    cutoff timestamptz not null,
    candidate varchar not null,
    nrmse double,                    -- cross-validated; null if it was dropped early
    won double not null              -- the share of cluster and horizon cells that it won
);

-- One row per forecast and series: a hash of its history at the latest cutoff in use. See known_then.py.
create table log_history_hashes (
    forecast varchar not null,
    series varchar not null,
    owner varchar not null,          -- the measured series that it is, or is a part of
    start bigint not null,           -- of the timeline; in epoch seconds, as is the cutoff
    moment bigint not null,
    digest varchar not null
);

-- One row per forecast: the single issue that was last replayed, while its readings stay the same.
create table log_replayed_issues (
    forecast varchar not null,
    moment bigint not null,
    inputs varchar not null
);
