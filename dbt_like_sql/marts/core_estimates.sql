-- One row per meter and interval that is billed but has no trusted reading: its repair, or else the meter's
-- mean at that time of day in the latest month that has one, on that kind of day or failing that on any.
-- @monthly community_intervals
-- @earlier core_usual_power
with counted as (
    select series, month, sum(readings) as readings from core_usual_power group by all
),

-- Most meters have a trusted reading for every interval of a month, and need no search for gaps.
incomplete as (
    select meters.*
    from core_billed_meters as meters
    left join counted using (series, month)
    join (select month, count(*) as intervals from community_intervals group by month) using (month)
    where readings is distinct from intervals
),

gaps as (
    select series, starts_at, month, minute, workday
    from incomplete
    join community_intervals using (month)
    anti join stg_trusted_readings using (series, starts_at)
    where starts_at between first_at and last_at
),

usual as (
    select series, month, minute, workday, exact_sum(total_kw) / sum(readings) as kw
    from core_usual_power
    semi join gaps using (series, minute)
    group by series, month, minute, rollup (workday)
)

select gaps.series, starts_at, gaps.month, coalesce(clean_value, like_days.kw, any_days.kw, 0) as kw
from gaps
left join (from core_readings where quantity = 'power' and clean_value is not null) using (series, starts_at)
asof left join (from usual where workday is not null) as like_days
    on (gaps.series = like_days.series and gaps.minute = like_days.minute
        and gaps.workday = like_days.workday and gaps.month >= like_days.month)
asof left join (from usual where workday is null) as any_days
    on (gaps.series = any_days.series and gaps.minute = any_days.minute and gaps.month >= any_days.month)
