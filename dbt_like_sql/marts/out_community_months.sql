-- One row per local month: the whole community's energy, self-consumption and self-sufficiency. These two are
-- not known if a member feeds in through a grid meter.
with totals as (
    select
        month,
        count(*) as members,
        exact_sum(columns('(demand|generation|own|imported|exported)_kwh')) as '\0',
        exact_sum(supplied_kwh + exported_kwh) as pool_kwh,
        exact_sum(received_kwh) as shared_kwh,
        bool_or(feeds_grid) as feeds_grid
    from out_member_months
    group by month
)

select
    * exclude (feeds_grid),
    if(feeds_grid, null, 1 - exported_kwh / nullif(generation_kwh, 0)) as self_consumption,
    if(feeds_grid, null, 1 - imported_kwh / nullif(demand_kwh, 0)) as self_sufficiency,
    feeds_grid
from totals
order by month
