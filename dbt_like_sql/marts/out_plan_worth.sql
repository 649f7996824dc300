-- One row per replayed plan and scenario: cost, self-consumption and peak over the plan's span.
-- A peak charge is monthly, so it is left to out_plan_worth_monthly.
select
    issued_at,
    scenario,
    sum(energy_cost + wear_cost) as cost,
    sum(used_kw) / nullif(sum(produced_kw), 0) as self_consumption,
    greatest(max(grid_kw), 0) as peak_kw,
    sum(curtailed_kw * hours) as curtailed_kwh
from stg_plan_flows
group by all
order by all
