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
