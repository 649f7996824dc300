-- Warnings became findings.
create table log_findings (
    stage varchar not null,
    part varchar not null,
    kind varchar not null,
    subject varchar not null,
    instance varchar not null,
    severity varchar not null,
    since timestamptz not null,
    opened_at timestamptz not null,
    cause varchar not null,
    effect varchar not null,
    remedy varchar not null
);

insert into log_findings
select stage, part, stage, subject, message, 'warning', now(), now(), message, '', '' from log_warnings;

drop table log_warnings;

create view log_warnings as
select stage, part, subject, concat_ws(' ', cause, nullif(effect, ''), nullif(remedy, '')) as message
from log_findings;

create table core_zero_stretches (
    series varchar not null,
    began_at timestamptz not null,
    ended_at timestamptz not null,
    is_long boolean not null,
    month date not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    expected_kwh double not null,
    is_unexplained boolean not null,
    is_suspect boolean not null
);

create view core_suspect_zeros as
select series, month, starts_at, ends_at, expected_kwh from core_zero_stretches where is_suspect;

create table core_failing_readings (
    name varchar not null,
    series varchar not null,
    quantity varchar not null,
    starts_at timestamptz not null,
    ends_at timestamptz,
    value double,
    path varchar,
    line bigint
);

-- A site with live issues is judged by the clock.
insert into log_finished
select 'clock', 'live', strftime(max(issued_at), '%Y-%m-%dT%H:%M:%S+00:00') from out_forecasts where live
having count(*) > 0;
