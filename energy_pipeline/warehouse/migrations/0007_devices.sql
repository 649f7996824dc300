-- Plans for devices, replans, and a replay in closed loop.

alter table out_plans add column devices_kw double default 0;
alter table out_plans add column curtailment varchar;
alter table out_plan_summaries add column reason varchar;
alter table out_plan_summaries add column shortfall varchar;
alter table out_plan_summaries add column review_at timestamptz;
alter table out_plan_summaries add column warnings varchar[];
alter table out_plan_summaries add column basis varchar;
alter table out_plan_summaries add column away varchar[];
alter table out_plan_advice add column device varchar;
alter table out_plan_hindsight add column import_limit_kw double;
alter table out_plan_hindsight add column estimated boolean default false;
alter table out_plan_worth_monthly add column unmet_kwh double default 0;
alter table out_plan_worth_monthly add column cold_kelvin_hours double default 0;
alter table out_plan_worth_monthly add column hours_over_limit double default 0;
alter table out_plan_worth_monthly add column estimated_hours double default 0;

create table out_device_plans (
    issued_at timestamptz not null,
    device varchar not null,
    starts_at timestamptz not null,
    power_kw double not null,
    level double not null,
    start_level double not null,
    mode varchar not null,
    min_kw double not null,
    max_kw double not null,
    live boolean not null,
    month date not null
);

insert into out_device_plans
select issued_at, 'battery', plans.starts_at, battery_kw, stored_kwh,
    lag(stored_kwh, 1, start_kwh) over (partition by issued_at order by plans.starts_at),
    case when battery_kw > 0.001 then 'charge' when battery_kw < -0.001 then 'discharge' else 'hold' end,
    battery_kw, battery_kw, plans.live, plans.month
from out_plans as plans join out_plan_summaries using (issued_at)
where start_kwh is not null order by issued_at, plans.starts_at;

create table raw_device_states (
    device varchar not null,
    quantity varchar not null,
    observed_at timestamptz not null,
    known_at timestamptz not null,
    value double not null,
    until timestamptz,
    issued_at timestamptz not null
);

create table out_plan_replay (
    issued_at timestamptz not null,
    scenario varchar not null,
    starts_at timestamptz not null,
    shift_kw double not null,
    battery_kw double not null,
    devices_kw double not null,
    curtailed_kw double not null,
    grid_kw double not null,
    wear_cost double not null,
    left_over_value double not null,
    unmet_kwh double not null,
    cold_kelvin_hours double not null,
    followed boolean not null,
    month date not null
);

-- What was replayed so far keeps its worth: each plan as it was issued, and no interval twice.
insert into out_plan_replay
with in_turn as (
    select issued_at from out_plan_hindsight group by issued_at
    qualify coalesce(min(starts_at) > lag(max(starts_at)) over (order by issued_at) - interval 1 hour, true)
), past as (
    from out_plan_hindsight semi join in_turn using (issued_at)
    qualify issued_at = max(issued_at) over (partition by starts_at)
), scenarios as (
    select past.*, unnest([
        {scenario: 'no_plan', shift_kw: 0, battery_kw: 0},
        {scenario: 'battery', shift_kw: 0, battery_kw: plans.battery_kw},
        {scenario: 'plan', shift_kw: plans.planned_kw - plans.demand_kw, battery_kw: plans.battery_kw},
        {scenario: 'foresight_battery', shift_kw: 0, battery_kw: past.foresight_battery_alone_kw},
        {scenario: 'foresight', shift_kw: past.foresight_shift_kw, battery_kw: past.foresight_battery_kw}
    ], recursive := true)
    from past join out_plans as plans using (issued_at, starts_at)
), flows as (
    select *, demand_kw + shift_kw + battery_kw - generation_kw as net_kw,
        least(greatest(coalesce(-net_kw - export_limit_kw, 0), 0), greatest(generation_kw, 0)) as curtailed_kw
    from scenarios
)
select issued_at, scenario, starts_at, shift_kw, battery_kw, 0, curtailed_kw, net_kw + curtailed_kw,
    greatest(-battery_kw, 0) * wear_per_kwh * step_seconds / 3600, 0, 0, 0, scenario != 'no_plan', month
from flows, site_settings;
