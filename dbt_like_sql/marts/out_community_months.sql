-- One row per local month: the whole community's energy, self-consumption and self-sufficiency.
with totals as (
    select
        month,
        count(*) as members,
        exact_sum(columns('(demand|generation|own|imported|exported)_kwh')) as '\0',
        exact_sum(supplied_kwh + exported_kwh) as pool_kwh,
        exact_sum(received_kwh) as shared_kwh
    from out_member_months
    group by month
)

select
    *,
    1 - exported_kwh / nullif(generation_kwh, 0) as self_consumption,
    1 - imported_kwh / nullif(demand_kwh, 0) as self_sufficiency
from totals
order by month
