-- One row per member and interval: where their energy came from and went. Their own generation covers
-- their own demand first, the surpluses form the pool, and what no one takes is exported.
-- @monthly community_intervals
with metered as (
    select
        member,
        starts_at,
        key,
        exact_sum(greatest(drawn_kwh, 0)) as demand_kwh,
        exact_sum(greatest(-drawn_kwh, 0)) as generation_kwh,
        bool_or(basis = 'estimated') as estimated,
        least(demand_kwh, generation_kwh) as own_kwh,
        demand_kwh - own_kwh as need_kwh,
        generation_kwh - own_kwh as surplus_kwh
    from stg_billed_readings
    group by member, starts_at, key
),

pools as (
    select starts_at, exact_sum(surplus_kwh) as pool_kwh from metered group by all
),

keyed as not materialized (
    select
        metered.*,
        month,
        pool_kwh,
        if(sharing = 'pro_rata', 0, least(need_kwh, key * pool_kwh)) as by_key_kwh,
        if(sharing = 'static', 0, need_kwh - by_key_kwh) as unmet_kwh  -- what may still be shared by need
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
)

select
    member,
    starts_at,
    demand_kwh,
    generation_kwh,
    least(by_key_kwh + unmet_kwh * share_met, need_kwh) as received_kwh,
    surplus_kwh * share_taken as supplied_kwh,
    need_kwh - received_kwh as imported_kwh,
    surplus_kwh - supplied_kwh as exported_kwh,
    own_kwh,
    key * pool_kwh as offered_kwh,
    estimated,
    month
from keyed
join shares using (starts_at)
