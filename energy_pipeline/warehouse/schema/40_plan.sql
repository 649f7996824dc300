-- One row per plan and interval. An issue with no feasible plan has none: see out_plan_summaries.
create table out_plans (
    issued_at timestamptz not null,
    starts_at timestamptz not null,
    demand_kw double not null,       -- as forecast
    lower_kw double not null,        -- the bounds on shifting
    upper_kw double not null,
    generation_kw double not null,
    planned_kw double not null,      -- shifted demand, without the battery
    battery_kw double not null,      -- on the grid side; charging is positive
    stored_kwh double not null,      -- at the interval's end
    curtailed_kw double not null,    -- generation held back to keep the export limit
    grid_kw double not null,         -- at the connection; import is positive
    import_price double,             -- per kWh, as known at the issue; null without a tariff
    export_price double,
    live boolean not null,
    month date not null              -- the local month of issue
);

-- One row per issue that was to be planned.
create table out_plan_summaries (
    issued_at timestamptz not null,
    starts_at timestamptz not null,  -- the plan's span
    ends_at timestamptz not null,
    status varchar not null,         -- optimal, not_proven, infeasible or failed
    text varchar not null,           -- the plan in a sentence or, where there is none, the cause
    start_kwh double,                -- the battery's charge as the span starts
    shifted_kwh double,
    saving double,                   -- expected, in the tariff's currency, after the battery's wear
    live boolean not null,
    month date not null
);

-- One row per plan and indicator: cost, renewables, stability, and their weighted sum, combined.
create table out_plan_indicators (
    issued_at timestamptz not null,
    indicator varchar not null,
    weight double not null,
    unplanned double not null,       -- lower is better, and 1 is usual for the site
    planned double not null,
    reduction_rate double,           -- null where there was nothing to reduce
    live boolean not null,
    month date not null
);

-- One row per plan and stretch of time in which it asks for one thing.
create table out_plan_advice (
    issued_at timestamptz not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    action varchar not null,         -- use_more, use_less, charge, discharge or curtail
    energy_kwh double not null,
    saving double,                   -- negative where this step costs money; null without a tariff
    text varchar not null,           -- in local time
    live boolean not null,
    month date not null
);

-- One row per replayed plan and interval: what happened, and what perfect foresight would have done.
create table out_plan_hindsight (
    issued_at timestamptz not null,
    starts_at timestamptz not null,
    demand_kw double not null,       -- as measured
    generation_kw double not null,
    import_price double,             -- the final prices; null without a tariff
    export_price double,
    peak_charge double not null,
    export_limit_kw double,
    wear_per_kwh double not null,
    foresight_shift_kw double not null,
    foresight_battery_kw double not null,
    foresight_battery_alone_kw double not null,  -- had no demand been shifted
    month date not null
);
