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
