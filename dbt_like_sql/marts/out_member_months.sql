-- One row per member and local month: their energy, self-consumption and self-sufficiency
-- (De Grève et al. 2020, equations 4 and 5). With nothing to divide by, there is no figure.
-- @monthly out_sharing
with totals as (
    select
        member,
        month,
        exact_sum(columns('(demand|generation|own|received|supplied|imported|exported)_kwh')) as '\0',
        exact_sum(own_kwh + greatest(offered_kwh, received_kwh)) as at_disposal_kwh
    from out_sharing
    group by member, month
)

select
    *,
    (own_kwh + received_kwh) / nullif(at_disposal_kwh, 0) as self_consumption,
    1 - imported_kwh / nullif(demand_kwh, 0) as self_sufficiency
from totals
order by member, month
