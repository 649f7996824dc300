-- One row per member and local month: their energy, self-consumption and self-sufficiency
-- (De Grève et al. 2020, equations 4 and 5). With nothing to divide by there is no figure, nor for a member who
-- feeds in through a grid meter: it does not show what they use of their own plant.
-- @monthly out_sharing
with totals as (
    select
        member,
        month,
        exact_sum(columns('^(demand|generation|own|received|supplied|imported|exported)_kwh')) as '\0',
        exact_sum(own_kwh + greatest(offered_kwh, received_kwh)) as at_disposal_kwh,
        exact_sum(columns('^computed_.*')) as '\0'
    from out_sharing
    group by member, month
),

meters as (
    select member, month, bool_or(feeds_grid) as feeds_grid, bool_or(sharing = 'allocated') as is_allocated
    from out_meter_months
    group by all
)

select
    totals.* exclude (computed_received_kwh, computed_supplied_kwh),
    -- An allocation does not say what was on offer.
    if(feeds_grid or is_allocated, null, (own_kwh + received_kwh) / nullif(at_disposal_kwh, 0)) as self_consumption,
    if(feeds_grid, null, 1 - imported_kwh / nullif(demand_kwh, 0)) as self_sufficiency,
    feeds_grid,
    computed_received_kwh,
    computed_supplied_kwh
from totals
join meters using (member, month)
order by member, month
