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
