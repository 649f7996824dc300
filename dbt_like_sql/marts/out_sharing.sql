-- One row per member and interval: where their energy came from and went. Their own plant covers their own
-- demand first, the surpluses form the pool, and what no one takes is exported. An export register is all surplus.
-- Where the grid operator's allocation counts, it stands in place of our own result, which is kept beside it.
-- @monthly community_intervals
with metered as (
    select
        member,
        starts_at,
        key,
        exact_sum(greatest(drawn_kwh, allocated_kwh, 0)) as demand_kwh,
        exact_sum(greatest(-drawn_kwh, -allocated_kwh, 0)) as generation_kwh,
        exact_sum(greatest(allocated_kwh, 0)) as allocated_in_kwh,
        exact_sum(greatest(-allocated_kwh, 0)) as allocated_out_kwh,
        bool_or(basis = 'estimated') as estimated,
        bool_and(allocated_kwh is not null) as is_allocated,
        least(demand_kwh, exact_sum(if(is_export_register or allocated_kwh is not null, 0, greatest(-drawn_kwh, 0)))) as own_kwh,
        demand_kwh - own_kwh as need_kwh,
        generation_kwh - own_kwh as surplus_kwh
    from stg_billed_readings
    group by member, starts_at, key
),

pools as (
    select starts_at, exact_sum(surplus_kwh) as pool_kwh, max(key) > 0 as has_keys from metered group by all
),

keyed as not materialized (
    select
        metered.*,
        month,
        pool_kwh,
        sharing,
        if(sharing != 'allocated', sharing, if(has_keys, 'static', 'pro_rata')) as rule,
        if(rule = 'pro_rata', 0, least(need_kwh, key * pool_kwh)) as by_key_kwh,
        if(rule = 'static', 0, need_kwh - by_key_kwh) as unmet_kwh  -- what may still be shared by need
    from metered
    join pools using (starts_at)
    join community_intervals using (starts_at)
),

shares as (
    select
        starts_at,
        exact_sum(by_key_kwh) as all_by_key_kwh,
        exact_sum(unmet_kwh) as all_unmet_kwh,
        least(all_unmet_kwh, greatest(pool_kwh - all_by_key_kwh, 0)) as by_need_kwh,
        if(by_need_kwh > 0, by_need_kwh / all_unmet_kwh, 0) as share_met,
        if(pool_kwh > 0, least((all_by_key_kwh + by_need_kwh) / pool_kwh, 1), 0) as share_taken
    from keyed
    group by starts_at, pool_kwh
),

computed as (
    select
        *,
        least(by_key_kwh + unmet_kwh * share_met, need_kwh) as computed_received_kwh,
        surplus_kwh * share_taken as computed_supplied_kwh
    from keyed
    join shares using (starts_at)
)

select
    member,
    starts_at,
    demand_kwh,
    generation_kwh,
    if(sharing = 'allocated', least(allocated_in_kwh, need_kwh), computed_received_kwh) as received_kwh,
    if(sharing = 'allocated', least(allocated_out_kwh, surplus_kwh), computed_supplied_kwh) as supplied_kwh,
    need_kwh - received_kwh as imported_kwh,
    surplus_kwh - supplied_kwh as exported_kwh,
    own_kwh,
    key * pool_kwh as offered_kwh,
    estimated or (sharing = 'allocated' and not is_allocated) as estimated,
    month,
    if(sharing = 'allocated', computed_received_kwh, null) as computed_received_kwh,
    if(sharing = 'allocated', computed_supplied_kwh, null) as computed_supplied_kwh
from computed
