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

-- Closed months keep what each meter was billed with, and corrections have causes.
create table community_meters (
    series varchar not null,
    kind varchar not null,
    first_at timestamptz not null
);

create table community_spot_prices (
    starts_at timestamptz not null,
    price double not null
);

create table community_kept_readings (
    series varchar not null,
    month date not null,
    starts_at timestamptz not null,
    kw double not null,
    basis varchar not null
);

create table closed_months (
    month date not null,
    zone varchar not null,
    step_seconds integer not null,
    settings varchar,
    inputs varchar not null
);

create table closed_terms (
    month date not null,
    member varchar not null,
    series varchar,
    kind varchar,
    key double not null,
    first_day date not null,
    last_day date not null
);

create table closed_prices (
    month date not null,
    starts_at timestamptz not null,
    sharing varchar,
    import_price decimal(18, 9),
    export_price decimal(18, 9),
    community_price decimal(18, 9)
);

create table closed_readings (
    month date not null,
    series varchar not null,
    starts_at timestamptz not null,
    kw double not null,
    basis varchar not null
);

create table out_correction_causes (
    member varchar not null,
    month date not null,
    cause varchar not null,
    series varchar,
    days date[] not null,
    old_kwh decimal(18, 3),
    new_kwh decimal(18, 3),
    note varchar,
    setting varchar,
    old_value varchar,
    new_value varchar,
    edits_amount decimal(18, 2)
);

create table closed_causes as select *, month as billed_in from out_correction_causes;

-- For the months that are closed already, that is inferred from the books and from the last run.
create temp table adopted as
select month, corrected, month in (select month from stg_corrections) and not corrected as in_doubt
from (select month, bool_or(billed_in != month) as corrected from closed_statements group by month)
where exists (from community_terms) and not (
    -- What these were billed with cannot be told any more. They stay frozen until their readings are back.
    (corrected and month in (from community_frozen_months))
    or month in (
        select month from closed_meters anti join core_series using (series)
        where series in (select unnest(series) from community_terms)
    )
);

insert into closed_months select month, zone, step_seconds, null, '' from adopted, site_settings;

insert into closed_prices
select billed.month, starts_at, sharing, billed.import_price, billed.export_price, billed.community_price
from (
    select distinct month, starts_at, import_price, export_price, community_price
    from closed_intervals semi join (from adopted where not corrected) using (month)
) as billed
left join community_intervals using (starts_at)
union all
select month, starts_at, sharing, import_price, export_price, community_price
from community_intervals semi join (from adopted where corrected) using (month)
order by all;

-- The present terms, except where the books show that a correction still to be billed comes from an edit.
insert into closed_terms
with terms as (
    select month, member, series, kind, key, in_doubt,
        greatest(first_day, month) as first_day, least(last_day, last_day(month)) as last_day
    from (select * replace (unnest(series) as series) from community_terms) as listed
    left join core_series using (series)
    join adopted on listed.first_day <= last_day(month) and listed.last_day >= month
),

billed as (
    select month, member, first_day as billed_from, last_day as billed_to from closed_statements
    semi join (from adopted where in_doubt) using (month)
),

upheld as (
    select month, member, series, kind, key,
        if(first_day = min(first_day) over own, least(first_day, billed_from), first_day) as first_day,
        if(last_day = max(last_day) over own, greatest(last_day, billed_to), last_day) as last_day
    from terms
    left join billed using (month, member)
    left join closed_meters using (month, series)
    where not in_doubt or if(
        first_ends_at is not null,
        billed_from is not null,  -- or else the meter was billed under another name
        month not in (select month from closed_meters anti join terms using (month, series))
    )
    window own as (partition by month, member)
)

from upheld
union all
select month, member, null, null, 0, billed_from, billed_to from billed anti join upheld using (month, member);

-- Members whose readings have changed since they were billed: closed_intervals still has their sums.
create temp table changed as
select month, member
from (
    select month, member,
        sum(own_kwh + received_kwh + imported_kwh) as demand, sum(own_kwh + supplied_kwh + exported_kwh) as made
    from closed_statements group by month, member
    having not bool_or(
        billed_in != month
        and (own_kwh + received_kwh + imported_kwh != 0 or own_kwh + supplied_kwh + exported_kwh != 0)
    )
)
left join out_statements using (month, member)
where (demand, made) is distinct from (own_kwh + received_kwh + imported_kwh, own_kwh + supplied_kwh + exported_kwh);

create temp view last_run as
select month, member, series, starts_at, kw, basis
from (
    select series, starts_at, kw, basis from stg_trusted_readings
    union all
    select series, starts_at, kw, 'filled' from core_estimates
)
join (from core_billed_meters semi join adopted using (month)) using (series)
where starts_at between first_at and last_at;

insert into closed_readings
select month, series, starts_at, kw, basis from last_run anti join changed using (month, member) order by month;

-- What is missing from a member's demand or generation goes to one meter, if possible one with no reading.
insert into closed_readings
with meters as (
    select billed.*, terms.series, if(kind in ('demand', 'net'), 1, -1) as sign, 3600 / step_seconds as per_hour
    from (from closed_intervals semi join changed using (month, member)) as billed
    join closed_months using (month)
    join closed_terms as terms using (month, member)
    join closed_meters using (month, series)
    where timezone(zone, starts_at)::date between first_day and last_day
        and starts_at + to_seconds(step_seconds) >= first_ends_at
),

compared as (
    select
        meters.month, series, starts_at, estimated, basis, coalesce(kw, 0) as found,
        (demand_kwh - generation_kwh) * per_hour as drawn,
        abs(drawn - sum(sign * found) over whole) > 1e-9
            and row_number() over (side order by basis in ('measured', 'corrected') nulls first, series) = 1
            as takes_rest,
        case
            when min(sign) over whole = max(sign) over whole then sign * drawn
            else if(sign = 1, demand_kwh, generation_kwh) * per_hour
        end - sum(found) over side as rest
    from meters
    left join last_run using (series, starts_at)
    window whole as (partition by meters.member, starts_at), side as (partition by meters.member, starts_at, sign)
)

select
    month, series, starts_at, found + if(takes_rest, rest, 0),
    case
        when not estimated then if(basis = 'corrected' and not takes_rest, basis, 'measured')
        when takes_rest then 'filled'
        else coalesce(basis, 'filled')
    end
from compared
order by month;

drop view last_run;
drop table changed;
drop table adopted;

-- Typical days keep the distances between their days.
alter table core_medoids add column day_hashes bigint[];
alter table core_medoids add column distances double[];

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

create table core_measured_totals (
    starts_at timestamptz not null,
    total_demand double not null,
    total_generation double not null
);

alter table core_curve_points add column month date;

-- The next run checks and masks every series from its start.
insert into log_pending select distinct 'checks', series, -(1::bigint << 62) from raw_readings;
delete from log_finished where stage = 'cleaned_series';
