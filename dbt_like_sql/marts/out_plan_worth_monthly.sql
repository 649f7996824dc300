-- One row per local month and scenario: what the replayed hours cost, with their share of the peak charge.
select
    month,
    scenario,
    sum(hours) as replayed_hours,
    greatest(max(grid_kw), 0) as peak_kw,
    sum(energy_cost) as energy_cost,
    sum(wear_cost) as wear_cost,
    max(peak_charge) * peak_kw * least(replayed_hours / any_value(month_hours), 1) as peak_cost,
    sum(energy_cost + wear_cost) + peak_cost as cost,
    sum(produced_kw * hours) as produced_kwh,
    sum(used_kw * hours) as used_kwh,
    used_kwh / nullif(produced_kwh, 0) as self_consumption,
    sum(curtailed_kw * hours) as curtailed_kwh,
    sum(unmet_kwh) as unmet_kwh,
    sum(cold_kelvin_hours) as cold_kelvin_hours,
    sum(hours * over_limit::integer) as hours_over_limit,
    sum(hours * estimated::integer) as estimated_hours
from (
    select
        flows.*,
        (epoch(timezone(zone, month + interval 1 month)) - epoch(timezone(zone, month::timestamp))) / 3600
            as month_hours
    from stg_plan_flows as flows, site_settings
)
group by month, scenario
order by month, scenario
