-- One row per member, meter and interval, from the meter's first reading on: the energy that is billed
-- (drawn is positive, fed in negative), and whether it was measured, corrected or estimated.
with trusted as not materialized (
    select
        series,
        starts_at,
        coalesce(corrected_value, if(unbilled.mask_reason is null, value, null)) as kw,
        clean_value,
        case
            when corrected_value is not null then 'corrected'
            when estimated then 'estimated'
            else 'measured'
        end as basis
    from core_readings
    left join community_unbilled_masks as unbilled using (mask_reason)
    where quantity = 'power'
),

first_readings as (
    select series, min(starts_at) as first_at from core_readings where quantity = 'power' group by all
),

due as (
    select member, series, key, sign, starts_at, month, minute, workday, kw, clean_value, basis
    from stg_member_meters
    join first_readings using (series)
    join community_intervals on day between first_day and last_day and starts_at >= first_at
    left join trusted using (series, starts_at)
),

gaps as (
    from due where kw is null
),

-- A meter's mean at a time of day in a month: on that kind of day, and (workday is null) on any.
usual as (
    select series, month, minute, workday, avg(kw) as kw
    from trusted
    join community_intervals using (starts_at)
    where kw is not null and series in (select series from gaps)
    group by series, month, minute, rollup (workday)
),

billed as (
    select member, series, key, sign, starts_at, kw, basis
    from due
    where kw is not null
    union all
    select
        member, gaps.series, key, sign, starts_at,
        coalesce(clean_value, like_days.kw, any_days.kw, 0), 'estimated'
    from gaps
    asof left join (from usual where workday is not null) as like_days
        on (gaps.series = like_days.series and gaps.minute = like_days.minute
            and gaps.workday = like_days.workday and gaps.month >= like_days.month)
    asof left join (from usual where workday is null) as any_days
        on (gaps.series = any_days.series and gaps.minute = any_days.minute and gaps.month >= any_days.month)
)

select member, series, starts_at, key, sign * kw * step_seconds / 3600 as drawn_kwh, basis
from billed, site_settings
