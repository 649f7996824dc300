-- What was delivered is kept. Each stored file becomes a first delivery, in the order that was in force.
create table raw_sources (
    source_id bigint not null,
    section varchar not null,
    place integer not null,
    patterns varchar[] not null,
    settings_hash varchar not null,
    mirror boolean not null,
    delay_seconds bigint not null
);

create table raw_versions (
    version bigint not null,
    file_id bigint not null,
    arrived_at timestamptz not null,
    form varchar not null,
    lines bigint not null,
    changes blob
);

create table raw_contents (
    version bigint not null,
    content blob not null
);

create table raw_deliveries (
    delivery bigint not null,
    file_id bigint not null,
    arrived_at timestamptz not null,
    first_stamp timestamptz,
    last_stamp timestamptz,
    row_count bigint not null
);

create table raw_counter_states (
    source_id bigint not null,
    series varchar not null,
    inputs varchar not null,
    checkpoint varchar
);

create table raw_stretches (
    series varchar not null,
    first_start bigint not null,
    last_start bigint not null,
    last_end bigint not null,
    trust integer not null,
    stray boolean not null
);

create table raw_conflicts (
    raw_table varchar not null,
    name varchar not null,
    quantity varchar not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    winner_file bigint not null,
    winner_version bigint not null,
    loser_file bigint not null,
    loser_version bigint not null,
    loser_estimated boolean not null,
    row_count bigint not null,
    winner_kwh double,
    loser_kwh double
);

create table raw_events (
    file_id bigint not null,
    kind varchar not null,
    path varchar not null,
    happened_at timestamptz not null,
    cause varchar not null
);

alter table raw_files rename to mirrored_files;

create table raw_files (
    file_id bigint not null,
    section varchar not null,
    source integer not null,
    path varchar not null,
    content_hash varchar not null,
    last_stamp timestamptz,
    row_count bigint not null,
    absent_is_zero boolean not null,
    set_aside varchar,
    unfinished boolean,
    settings_hash varchar,
    seen_hash varchar,
    tail_line bigint,
    head_hash varchar,
    source_id bigint,
    gone boolean,
    stat varchar,
    state varchar
);

alter table raw_readings rename to mirrored_readings;

create table raw_readings (
    file_id bigint not null,
    line bigint not null,
    series varchar not null,
    quantity varchar not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    value double not null,
    known_at timestamptz not null,
    note varchar,
    version bigint not null default 0,
    delivery bigint not null default 0,
    left_out varchar,
    derived boolean not null default false
);

alter table raw_counters rename to mirrored_counters;

create table raw_counters (
    file_id bigint not null,
    line bigint not null,
    series varchar not null,
    register varchar not null,
    read_at timestamptz not null,
    kwh double not null,
    estimated boolean not null,
    version bigint not null default 0,
    delivery bigint not null default 0,
    left_out varchar
);

alter table raw_weather rename to mirrored_weather;

create table raw_weather (
    file_id bigint not null,
    line bigint not null,
    place varchar not null,
    quantity varchar not null,
    issued_at timestamptz,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    value double not null,
    known_at timestamptz,
    version bigint not null default 0,
    delivery bigint not null default 0,
    left_out varchar
);

create temp table first_deliveries as
select file_id, row_number() over (order by last_stamp, path, source) as version from mirrored_files;

insert into raw_sources
select row_number() over (order by section, source), section, source, [], max(settings_hash), false, 0
from mirrored_files where settings_hash is not null group by section, source;

insert into raw_files by name
select f.*, source_id, false as gone
from mirrored_files as f left join raw_sources as s on f.section = s.section and f.source = s.place;

insert into raw_versions
select version, file_id, now(), 'unknown', 0, null
from first_deliveries join raw_files using (file_id) where source_id is not null and row_count > 0;

insert into raw_readings by name
select r.*, version, version as delivery, counted.file_id is not null and quantity = 'power' as derived
from mirrored_readings as r join first_deliveries using (file_id)
left join (select distinct file_id, series from mirrored_counters) as counted
    on r.file_id = counted.file_id and r.series = counted.series;

insert into raw_counters by name
select *, version as delivery from mirrored_counters join first_deliveries using (file_id);

insert into raw_weather by name
select *, version as delivery from mirrored_weather join first_deliveries using (file_id);

insert into raw_deliveries
select version, file_id, arrived_at, min(starts_at), max(ends_at), count(*)
from (
    select version, starts_at, ends_at from raw_readings where not derived
    union all select version, read_at, read_at from raw_counters
    union all select version, starts_at, ends_at from raw_weather
) join raw_versions using (version)
group by all;

insert into log_finished select 'deliveries', 'last id', count(*) from first_deliveries;
insert into log_finished values ('deliveries', 'migrated', '');
delete from log_finished where stage = 'weather_places';

drop table first_deliveries;
drop table mirrored_files;
drop table mirrored_readings;
drop table mirrored_counters;
drop table mirrored_weather;

create view raw_ranked_readings as
select series, quantity, starts_at, ends_at, value, known_at, note, absent_is_zero, source, file_id, line,
    delivery, ((note is null)::bigint << 62) + (delivery << 30) + line as rank
from raw_readings join raw_files using (file_id)
where left_out is null;

create table core_weather_faults (
    place varchar not null,
    quantity varchar not null,
    forecast boolean not null,
    day timestamptz not null,
    impossible bigint not null,
    repeated bigint not null
);
