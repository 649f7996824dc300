-- One row per series in core_readings, the derived ones and the totals included.
create table core_series (
    series varchar not null,
    kind varchar,                    -- null for a series that site.yaml does not list
    role varchar not null,           -- measured, part or total
    parent varchar,                  -- the series that a part is derived from
    capacity_kw double
);

-- One row per series, quantity and interval at the site's step, from the series' first reading to its last.
create table core_readings (
    series varchar not null,
    quantity varchar not null,
    starts_at timestamptz not null,
    value double,                    -- as measured; null in a gap
    clean_value double,              -- what models see: the value, its repair, or null
    mask_reason varchar,
    known_at timestamptz not null,   -- when the value, or its absence, was known
    masked_at timestamptz,           -- when the evidence for the mask was complete
    repaired_at timestamptz,         -- when a clean value other than the measured one was known
    corrected_value double,          -- the operator's correction
    estimated boolean not null default false  -- spread over a counter's gap, or the utility's estimate
);

-- One row per series and local month that has rows in core_readings. It is written together with them.
create table core_versions (
    series varchar not null,
    month date not null,
    digest varchar not null,         -- of every column of those rows
    first_at timestamptz not null,   -- their first and last starts_at
    last_at timestamptz not null
);

-- The clean values as they stood at a time, with no later reading, mask or repair.
create macro readings_known_at(moment) as table
select
    series,
    quantity,
    starts_at,
    case
        when repaired_at <= moment then clean_value
        when masked_at <= moment then null
        else value
    end as value
from core_readings
where known_at <= moment;

-- One row per place, quantity, weather run and interval at the site's step.
create table core_weather (
    place varchar not null,
    quantity varchar not null,
    issued_at timestamptz,           -- null, as is known_at, for weather that counts as always known
    starts_at timestamptz not null,
    value double not null,
    known_at timestamptz
);

-- One row per series and stop in the maintenance log.
create table core_stops (
    series varchar not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    note varchar,
    announced_at timestamptz         -- null for a stop that was not announced: no forecast may use it
);

-- One row per measured series and quantity, also where no interval has a value: what the checks look at.
create table core_coverage (
    series varchar not null,
    quantity varchar not null,
    sources integer[] not null,      -- positions in the readings section of site.yaml
    last_known_at timestamptz not null,
    intervals bigint not null,
    missing bigint not null,
    impossible bigint not null,
    conflicts bigint not null,       -- raw rows that gave way to another value of their own delivery
    lowest double not null,
    highest double not null,
    usual_peak double,               -- of power: the median of the days' peaks
    jump_at timestamptz,             -- the first day on which power changed by a factor near 1000
    jump double,                     -- that factor
    raw_rows bigint                  -- at the resolution of the sources
);

-- One row per measured series, quantity and UTC day: what core_coverage adds up.
create table core_coverage_days (
    series varchar not null,
    quantity varchar not null,
    day bigint not null,             -- counted from 1970
    raw_rows bigint not null,
    intervals bigint not null,
    measured bigint not null,
    missing bigint not null,
    impossible bigint not null,
    conflicts bigint not null,
    known bigint not null,           -- in microseconds: when the last of its rows was known
    lowest double,
    highest double,
    absent_is_zero boolean not null
);

-- One row per series and local month from which its masking can resume: see masks/checkpoints.py.
create table log_checkpoints (
    series varchar not null,
    month date not null,
    opens_at bigint not null,
    loads_from bigint not null,
    holds_from bigint not null,
    memories varchar not null        -- JSON
);

-- One row per interval that every meter has measured, on a site with a balance check.
create table core_measured_totals (
    starts_at timestamptz not null,
    total_demand double not null,
    total_generation double not null
);

-- One row per raw reading outside the limits of its quantity or series. The masks step masks these.
create table core_impossible_values (
    series varchar not null,
    quantity varchar not null,
    starts_at timestamptz not null,
    value double not null,
    lowest double not null,
    highest double not null
);

-- One row per check of the readings, as it last came out.
create table core_checks (
    name varchar not null,
    description varchar not null,
    blocking boolean not null,
    passed boolean not null,
    checked bigint not null,
    failed bigint not null
);

-- One row per row that failed a check, up to a thousand for each check.
create table core_check_failures (
    name varchar not null,
    position integer not null,
    subject varchar not null,
    finding varchar not null
);

-- One row per turbine and bin of wind speed: its newest power curve.
create table core_power_curves (
    series varchar not null,
    wind_speed double not null,
    low_kw double not null,
    median_kw double not null,
    high_kw double not null
);

-- One row per point of a turbine's chart: an even sample of a month's readings with each reason, and with none.
create table core_curve_points (
    series varchar not null,
    starts_at timestamptz not null,
    wind_speed double not null,
    power_kw double not null,
    mask_reason varchar,
    readings bigint not null,        -- how many readings of that month have this reason, sampled or not
    month date
);
