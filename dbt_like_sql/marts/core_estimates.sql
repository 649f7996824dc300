-- One row per meter and interval that is billed but has no trusted reading: its repair, or else the meter's
-- mean at that time of day in the latest month that has one, on that kind of day or failing that on any.
-- An estimate that was billed stays if the readings that it was made from have gone.
-- @monthly community_intervals
-- @earlier core_usual_power
with months as (
    select month, count(*) as intervals from community_intervals group by month
),

counted as (
    select series, month, sum(readings) as readings from core_usual_power semi join months using (month) group by all
),

-- Most meters have a trusted reading for every interval of a month, and need no search for gaps.
incomplete as (
    select meters.*
    from core_billed_meters as meters
    left join counted using (series, month)
    join months using (month)
    where readings is distinct from intervals
),

gaps as (
    select series, starts_at, month, minute, workday
    from incomplete
    join community_intervals using (month)
    anti join stg_trusted_readings using (series, starts_at)
    where starts_at between first_at and last_at
),

repairs as (
    select series, starts_at, clean_value from core_readings
    semi join gaps using (series, starts_at)
    where quantity = 'power'
),

-- Most gaps have a like day in their own month, and need no search of the months before.
in_own_month as (
    select gaps.*, coalesce(kept.kw, clean_value, total_kw / readings) as kw
    from gaps
    left join community_kept_readings as kept using (series, starts_at, month)
    left join repairs using (series, starts_at)
    left join (from core_usual_power semi join months using (month)) using (series, month, minute, workday)
),

unfilled as (
    from in_own_month where kw is null
),

usual as (
    select series, month, minute, workday, exact_sum(total_kw) / sum(readings) as kw
    from core_usual_power
    semi join unfilled using (series, minute)
    group by series, month, minute, rollup (workday)
)

select series, starts_at, month, kw from in_own_month where kw is not null
union all
select unfilled.series, starts_at, unfilled.month, coalesce(like_days.kw, any_days.kw, 0) as kw
from unfilled
asof left join (from usual where workday is not null) as like_days
    on (unfilled.series = like_days.series and unfilled.minute = like_days.minute
        and unfilled.workday = like_days.workday and unfilled.month >= like_days.month)
asof left join (from usual where workday is null) as any_days
    on (unfilled.series = any_days.series and unfilled.minute = any_days.minute
        and unfilled.month >= any_days.month)
