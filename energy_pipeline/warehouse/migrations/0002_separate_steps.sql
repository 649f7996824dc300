-- The checks became a step before the masks. The next run checks every series.
alter table core_coverage add column raw_rows bigint;

create table core_impossible_values (
    series varchar not null,
    quantity varchar not null,
    starts_at timestamptz not null,
    value double not null,
    lowest double not null,
    highest double not null
);

-- Clustering became a step before training. The clusters of the stored models are finished.
insert into log_finished
select 'clusters ' || forecast || ' ' || epoch(cutoff)::bigint, series, file from core_models;

update core_inputs set input = 'volatility' where input = 'unrest';
