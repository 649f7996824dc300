-- Checks and masks carry on from stored state.
create table log_pending (
    step varchar not null,
    series varchar not null,
    since bigint not null
);

create table core_coverage_days (
    series varchar not null,
    quantity varchar not null,
    day bigint not null,
    raw_rows bigint not null,
    intervals bigint not null,
    measured bigint not null,
    missing bigint not null,
    impossible bigint not null,
    conflicts bigint not null,
    known bigint not null,
    lowest double,
    highest double,
    absent_is_zero boolean not null
);


create table log_checkpoints (
    series varchar not null,
    month date not null,
    opens_at bigint not null,
    loads_from bigint not null,
    holds_from bigint not null,
    memories varchar not null
);

create table log_history_hashes (
    forecast varchar not null,
    series varchar not null,
    owner varchar not null,
    start bigint not null,
    moment bigint not null,
    digest varchar not null
);


create table log_replayed_issues (
    forecast varchar not null,
    moment bigint not null,
    inputs varchar not null
);

alter table core_curve_points add column month date;

-- The next run checks and masks every series from its start.
insert into log_pending select distinct 'checks', series, -(1::bigint << 62) from raw_readings;
delete from log_finished where stage = 'cleaned_series';
