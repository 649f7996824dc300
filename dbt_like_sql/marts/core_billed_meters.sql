-- One row per member, meter, local month and stretch of it with one key, from the meter's first reading on.
-- Being cut at the months' ends, a new key or member changes only the months in which it holds.
-- @monthly community_intervals
with days as (
    select month, day, sharing, min(starts_at) as first_at, max(starts_at) as last_at
    from community_intervals group by all
)

select
    member,
    series,
    meters.kind,
    sign,
    key,
    month,
    min(greatest(days.first_at, meters.first_at)) as first_at,
    max(last_at) as last_at,
    -- The grid operator allocates on the registers.
    sign = -1 and coalesce(sharing = 'allocated' or day >= register_from, false) as is_export_register,
    sharing
from stg_member_meters
join community_meters as meters using (series)
join days on day between first_day and last_day and last_at >= meters.first_at
group by member, series, meters.kind, sign, key, month, first_day, is_export_register, sharing
