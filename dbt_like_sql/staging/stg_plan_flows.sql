-- One row per scenario and replayed interval: the power at the connection and its cost, had that scenario been
-- followed on the day as it really was. docs/plan-worth.md describes the scenarios.
select
    issued_at,
    scenario,
    starts_at,
    date_trunc('month', timezone(zone, starts_at))::date as month,
    step_seconds / 3600 as hours,
    grid_kw,
    greatest(generation_kw, 0) as produced_kw,
    least(greatest(demand_kw + shift_kw + battery_kw + devices_kw, 0), produced_kw - curtailed_kw) as used_kw,
    curtailed_kw,
    grid_kw * if(grid_kw > 0, import_price, export_price) * hours - left_over_value as energy_cost,
    wear_cost,
    peak_charge,
    unmet_kwh,
    cold_kelvin_hours,
    coalesce(grid_kw > 1.001 * import_limit_kw + 0.001, false) as over_limit,
    estimated
from out_plan_hindsight
join out_plan_replay using (month, starts_at, issued_at), site_settings
