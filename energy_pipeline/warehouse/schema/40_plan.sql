-- One row per plan and interval. An issue with no feasible plan has none: see out_plan_summaries.
create table out_plans (
    issued_at timestamptz not null,
    starts_at timestamptz not null,
    demand_kw double not null,       -- as forecast
    lower_kw double not null,        -- the bounds on shifting
    upper_kw double not null,
    generation_kw double not null,
    planned_kw double not null,      -- shifted demand, without the devices
    battery_kw double not null,      -- of all batteries, on the grid side; charging is positive
    stored_kwh double not null,      -- at the interval's end
    curtailed_kw double not null,    -- generation held back, for the export limit or a negative price
    grid_kw double not null,         -- at the connection; import is positive
    import_price double,             -- per kWh, as known at the issue; null without a tariff
    export_price double,
    live boolean not null,
    month date not null,             -- the local month of issue
    devices_kw double default 0,     -- of the devices other than batteries
    curtailment varchar              -- free, no_export or off; null without a curtailable plant
);

-- One row per plan, device and interval. A replan's first power holds from the plan's own start.
create table out_device_plans (
    issued_at timestamptz not null,
    device varchar not null,
    starts_at timestamptz not null,
    power_kw double not null,        -- drawn is positive
    level double not null,           -- at the interval's end: kWh stored, kWh towards the present need, or degC
    start_level double not null,
    mode varchar not null,           -- with the next two, the setpoint: see docs/setpoints.md
    min_kw double not null,
    max_kw double not null,
    live boolean not null,
    month date not null
);

-- One row per state that a replan was told, or took from a live source before any run had.
create table raw_device_states (
    device varchar not null,
    quantity varchar not null,       -- charge, temperature, plugged, arrived, needed or started
    observed_at timestamptz not null,
    known_at timestamptz not null,
    value double not null,
    until timestamptz,               -- the deadline of what is needed
    issued_at timestamptz not null   -- of the replan
);

-- One row per issue that was to be planned, and per replan.
create table out_plan_summaries (
    issued_at timestamptz not null,
    starts_at timestamptz not null,  -- the plan's span
    ends_at timestamptz not null,
    status varchar not null,         -- optimal, not_proven, infeasible or failed
    text varchar not null,           -- the plan in a sentence or, where there is none, the cause
    start_kwh double,                -- the batteries' charge as the span starts
    shifted_kwh double,
    saving double,                   -- expected, in the tariff's currency, after the battery's wear
    live boolean not null,
    month date not null,
    reason varchar,                  -- why it was planned again; null for an issue's own plan
    shortfall varchar,               -- the needs that it cannot meet, in sentences
    review_at timestamptz,           -- when its first stage ends, and serve plans again
    warnings varchar[],
    basis varchar,                   -- hashes of its forecast's issue, the settings, the prices and the devices' meters
    away varchar[]                   -- the vehicles that it took to be late or gone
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
    action varchar not null,         -- use_more, use_less, run, charge, discharge or curtail
    energy_kwh double not null,
    saving double,                   -- negative where this step costs money; null without a tariff
    text varchar not null,           -- in local time
    live boolean not null,
    month date not null,
    device varchar                   -- that is to run
);

-- One row per replayed interval: what happened, and what perfect foresight would have done.
create table out_plan_hindsight (
    issued_at timestamptz not null,
    starts_at timestamptz not null,
    demand_kw double not null,       -- as measured
    generation_kw double not null,
    import_price double,             -- the final prices; null without a tariff
    export_price double,
    peak_charge double not null,
    export_limit_kw double,
    wear_per_kwh double not null,    -- the highest of the batteries
    foresight_shift_kw double not null,
    foresight_battery_kw double not null,
    foresight_battery_alone_kw double not null,  -- had no demand been shifted
    month date not null,
    import_limit_kw double,
    estimated boolean default false  -- a meter had no reading, so its forecast stands in
);

-- One row per scenario and replayed interval: what the site would have done.
create table out_plan_replay (
    issued_at timestamptz not null,  -- as in out_plan_hindsight
    scenario varchar not null,
    starts_at timestamptz not null,
    shift_kw double not null,
    battery_kw double not null,
    devices_kw double not null,
    curtailed_kw double not null,
    grid_kw double not null,
    wear_cost double not null,
    left_over_value double not null, -- of what is in store, in the last interval before a gap or a new month
    unmet_kwh double not null,       -- missing at a deadline
    cold_kelvin_hours double not null,
    followed boolean not null,       -- false where there was no plan, and the devices were left to themselves
    month date not null
);
