-- One row per meter and interval that the grid operator has allocated, while that is the sharing rule: the kW
-- that it took from the community or gave to it. In a closed month, one that has gone since is as it was billed.
-- @monthly community_intervals
with given as (
    select series, starts_at, coalesce(corrected_value, value) as kw from core_readings
    anti join community_kept_allocations using (series, starts_at)
    where quantity = 'allocated' and kw is not null and mask_reason is distinct from 'excluded'
    union all
    select series, starts_at, kw from community_kept_allocations
)

select series, starts_at, month, abs(kw) as allocated_kw
from given
join (from community_intervals where sharing = 'allocated') using (starts_at)
