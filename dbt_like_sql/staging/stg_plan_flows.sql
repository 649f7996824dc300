-- One row per replayed plan, scenario and interval: the power at the connection, had that scenario been
-- followed on the day as it really was. The scenarios are no_plan, battery (the plan's battery, with no
-- demand shifted), plan, and the same two with perfect foresight.
-- Months are replayed apart, so a month's first plan may overlap the last one's, and is then left out. Where
-- the clocks go forward two plans may share an hour, which counts once.
with in_turn as (
    select issued_at from out_plan_hindsight group by issued_at
    qualify coalesce(min(starts_at) > lag(max(starts_at)) over (order by issued_at) - interval 1 hour, true)
),

past as (
    from out_plan_hindsight semi join in_turn using (issued_at)
    qualify issued_at = max(issued_at) over (partition by starts_at)
),

scenarios as (
    select
        past.*,
        unnest([
            {scenario: 'no_plan', shift_kw: 0, battery_kw: 0},
            {scenario: 'battery', shift_kw: 0, battery_kw: plans.battery_kw},
            {scenario: 'plan', shift_kw: plans.planned_kw - plans.demand_kw, battery_kw: plans.battery_kw},
            {scenario: 'foresight_battery', shift_kw: 0, battery_kw: past.foresight_battery_alone_kw},
            {scenario: 'foresight', shift_kw: past.foresight_shift_kw, battery_kw: past.foresight_battery_kw}
        ], recursive := true)
    from past
    join out_plans as plans using (issued_at, starts_at)
),

flows as (
    select
        *,
        demand_kw + shift_kw + battery_kw as load_kw,
        greatest(generation_kw, 0) as produced_kw,
        least(greatest(coalesce(generation_kw - load_kw - export_limit_kw, 0), 0), produced_kw) as curtailed_kw,
        load_kw - generation_kw + curtailed_kw as grid_kw
    from scenarios
)

select
    issued_at,
    scenario,
    starts_at,
    date_trunc('month', timezone(zone, starts_at))::date as month,
    step_seconds / 3600 as hours,
    grid_kw,
    produced_kw,
    least(greatest(load_kw, 0), produced_kw) as used_kw,
    curtailed_kw,
    grid_kw * if(grid_kw > 0, import_price, export_price) * hours as energy_cost,
    greatest(-battery_kw, 0) * wear_per_kwh * hours as wear_cost,
    peak_charge
from flows, site_settings
