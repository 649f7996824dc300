-- One row per mask under which a measured value is not billed.
create table community_unbilled_masks (
    mask_reason varchar not null
);

-- One row per member and stretch of local days (both ends included) with the same meters and key.
create table community_terms (
    member varchar not null,
    series varchar[] not null,
    key double not null,
    first_day date not null,
    last_day date not null,
    buy decimal(18, 9),                     -- the member's own prices, if they have any
    sell decimal(18, 9)
);

-- One row per interval from the members' first reading to their last, with its rule and its prices per kWh.
create table community_intervals (
    starts_at timestamptz not null,
    month date not null,
    day date not null,
    minute integer not null,                -- of the day, on the local clock
    workday boolean not null,
    sharing varchar not null,               -- static, pro_rata, hybrid or allocated
    import_price decimal(18, 9),            -- null where the tariff has none
    export_price decimal(18, 9),
    community_price decimal(18, 9),
    sell_price decimal(18, 9),              -- these two are null unless the month is invoiced
    vat_rate decimal(9, 6)
);

-- One row per member and month that was closed, and per correction billed with it. Rows are only ever
-- added: they are the operator's books, and cannot be made again from the files.
create table closed_statements (
    member varchar not null,
    month date not null,                    -- in which the energy flowed
    billed_in date not null,                -- the same month or, for a correction, a later one
    closed_at timestamptz not null,
    currency varchar,
    first_day date,                         -- these three are null for a correction
    last_day date,
    estimated_days date[],
    intervals bigint not null,
    estimated_intervals bigint not null,
    own_kwh decimal(18, 3) not null,
    received_kwh decimal(18, 3) not null,
    imported_kwh decimal(18, 3) not null,
    supplied_kwh decimal(18, 3) not null,
    exported_kwh decimal(18, 3) not null,
    received_amount decimal(18, 2) not null,
    imported_amount decimal(18, 2),         -- null, like the export's and the saving, without the grid's prices
    supplied_amount decimal(18, 2) not null,
    exported_amount decimal(18, 2),
    total_amount decimal(18, 2) not null,
    saving_amount decimal(18, 2),
    vat_rate decimal(9, 6)                  -- null for a correction, and in a month closed without `billing`
);

-- One row per line of a closed statement, as in out_statement_lines. A correction has all lines of its month anew.
create table closed_lines (
    member varchar not null,
    month date not null,
    billed_in date not null,
    flow varchar not null,
    price decimal(18, 9),
    kwh decimal(18, 3) not null,
    amount decimal(18, 2)
);

-- The same for out_meter_months.
create table closed_meter_months (
    member varchar not null,
    series varchar not null,
    month date not null,
    billed_in date not null,
    first_day date not null,
    last_day date not null,
    sharing varchar not null,
    key double,
    drawn_kwh decimal(18, 3) not null,
    fed_kwh decimal(18, 3) not null,
    feeds_grid boolean not null,
    estimated boolean not null
);

-- One row per meter and interval of a closed month that keeps its billed allocation, as that has gone.
create table community_kept_allocations (
    series varchar not null,
    month date not null,
    starts_at timestamptz not null,
    kw double not null
);

-- One row per invoice, credit note and correction. It is a copy: the documents are in billing.sqlite.
create table out_invoices (
    number varchar not null,
    member varchar not null,
    month date not null,                    -- with whose closing it was issued
    kind varchar not null,                  -- invoice, credit_note or correction
    net_amount decimal(18, 2) not null,     -- what the member owes is positive
    vat_amount decimal(18, 2) not null,
    total_amount decimal(18, 2) not null,
    status varchar not null,                -- see community/billing/accounts.py
    issued_on date not null,
    amends varchar,                         -- the number of the document that a correction amends
    due_on date not null,
    open_amount decimal(18, 2) not null,    -- of its whole payment, at the first of that payment's documents
    fees_amount decimal(18, 2) not null     -- the part of net_amount that is not for energy
);

-- One row per member and interval of a closed month: what their statement was made from. Never changed.
create table closed_intervals (
    member varchar not null,
    month date not null,
    starts_at timestamptz not null,
    demand_kwh double not null,
    generation_kwh double not null,
    own_kwh double not null,
    received_kwh double not null,
    imported_kwh double not null,
    supplied_kwh double not null,
    exported_kwh double not null,
    estimated boolean not null,
    import_price decimal(18, 9),
    export_price decimal(18, 9),
    community_price decimal(18, 9) not null,
    sell_price decimal(18, 9)
);

-- One row per meter and month that was closed before closed_readings existed: when its first interval ended.
create table closed_meters (
    month date not null,
    series varchar not null,
    first_ends_at timestamptz not null
);

-- One row per closed month that gets no corrections, because it cannot be compared with what was billed.
create table community_frozen_months (
    month date not null
);

-- One row per member's meter that has readings, or had some that were billed.
create table community_meters (
    series varchar not null,
    kind varchar not null,
    first_at timestamptz not null,          -- it is billed from here on
    register_from date                      -- the day from which it is shared as an export register
);

-- One row per interval of the tariff's spot price files, so that they are read only when they change.
create table community_spot_prices (
    starts_at timestamptz not null,
    price double not null
);

-- One row per meter and interval of a closed month that keeps its billed value, as its reading has gone.
create table community_kept_readings (
    series varchar not null,
    month date not null,
    starts_at timestamptz not null,
    kw double not null,
    basis varchar not null                  -- as in closed_readings
);

-- One row per closed month. This table and the next three hold what the month stands billed with, so they
-- are written when it is closed, and again when a correction to it is.
create table closed_months (
    month date not null,
    zone varchar not null,
    step_seconds integer not null,
    settings varchar,                       -- JSON: see books.py. Null from an upgrade until the next run
    inputs varchar not null                 -- a hash of all that its closed_readings were made from
);

-- One row per closed month, member, meter and stretch of days with one key.
create table closed_terms (
    month date not null,
    member varchar not null,
    series varchar,                         -- null if an earlier release closed the month and it is not known
    kind varchar,
    key double not null,
    first_day date not null,
    last_day date not null,
    buy double,
    sell double,
    register_from date                      -- within the month
);

-- One row per interval of a closed month.
create table closed_prices (
    month date not null,
    starts_at timestamptz not null,
    sharing varchar,
    import_price decimal(18, 9),
    export_price decimal(18, 9),
    community_price decimal(18, 9),
    sell_price decimal(18, 9)
);

-- One row per meter and interval of a closed month.
create table closed_readings (
    month date not null,
    series varchar not null,
    starts_at timestamptz not null,
    kw double not null,
    basis varchar not null,                 -- measured, corrected, estimated (by the source) or filled (by us)
    allocated_kw double
);

-- One row per member, closed month and cause of a correction that is still to be billed. A row holds nothing
-- of another member.
create table out_correction_causes (
    member varchar not null,
    month date not null,
    cause varchar not null,                 -- see causes.py
    series varchar,
    days date[] not null,
    old_kwh decimal(18, 3),                 -- of the meter's intervals that changed
    new_kwh decimal(18, 3),
    note varchar,                           -- from the operator's corrections file
    setting varchar,                        -- what was edited in site.yaml, and its two values
    old_value varchar,
    new_value varchar,
    edits_amount decimal(18, 2)             -- the part of the member's correction that all edits make together
);

-- The same for the corrections that were billed. Rows are only ever added.
create table closed_causes as select *, month as billed_in from out_correction_causes;

-- One row per member and set of days in which they have a complete one.
create table core_medoids (
    member varchar not null,
    day_set integer not null,
    days integer not null,
    last_day date not null,
    medoid_day date not null,
    demand_kw double[] not null,
    day_hashes bigint[],                    -- of each complete day's demand
    distances double[]                      -- between each two of them
);

-- One row per member and set of days: each weekday of each season, and the public holidays.
create table out_typical_days (
    member varchar not null,
    day_set integer not null,               -- from 0 to 28
    season varchar,                         -- null for the holidays
    day_type varchar not null,              -- Monday to Sunday, or holiday
    days integer not null,                  -- complete days in the set; with none, the medoid is borrowed
    medoid_day date not null,
    demand_kw double[] not null             -- for each step of the local clock, from midnight
);

-- One row per local month, supply and member: what they would have paid. A negative cost is an income.
create table out_market (
    month date not null,
    supply varchar not null,                -- actual, scarce, balanced or plentiful
    member varchar not null,
    intervals integer not null,
    bought_kwh double not null,             -- in the auction on forecasts
    sold_kwh double not null,
    cost_no_market double not null,
    cost_true_values double not null,
    cost_forecasts double not null,
    cost_after_the_fact double not null,
    forecast_loss double not null           -- cost_forecasts less cost_true_values
);

-- One row per interval: the auction on forecasts, with the actual supply.
create table out_market_prices (
    month date not null,
    starts_at timestamptz not null,
    price double,                           -- null where nothing was traded
    traded_kwh double not null,
    saved_by_sharing double not null        -- by the community's own rule, against having none
);
