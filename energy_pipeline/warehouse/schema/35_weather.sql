-- One row per forecast, cutoff and sensor that had reported by then: whether the field uses it.
create table core_sensors (
    forecast varchar not null,
    month date not null,
    cutoff timestamptz not null,
    series varchar not null,
    latitude double,
    longitude double,
    verdict varchar not null,        -- kept, no_position, missing, frozen, sunlit, outlier or new
    reason varchar not null
);

-- One row per forecast and cutoff with a kept sensor: the field's hyperparameters.
create table core_fields (
    forecast varchar not null,
    month date not null,
    cutoff timestamptz not null,
    length_km double not null,
    variance double not null,        -- of the field around its mean, in degC squared
    noise double not null            -- of a sensor around the field
);

-- One row per forecast, sensor, issue and interval: the temperature expected at its position.
create table out_field (
    forecast varchar not null,
    month date not null,
    series varchar not null,
    issued_at timestamptz not null,
    starts_at timestamptz not null,
    weather_degc double,             -- the uncorrected weather forecast
    field_degc double,               -- null without a position or a kept sensor
    field_sd double,                 -- of the interpolation, not of the forecast
    others_degc double               -- the field without this sensor
);

-- One row per forecast, district, issue and interval. Demand sees the sum of share times temperature.
create table out_district_temperatures (
    forecast varchar not null,
    month date not null,
    district varchar not null,
    issued_at timestamptz not null,
    starts_at timestamptz not null,
    share double not null,           -- of the consumption
    temperature_degc double not null,
    sd double not null               -- of the interpolation, not of the forecast
);

-- One row per forecast, kind of temperature, issue and interval: the total demand by a linear model.
create table out_demand_trials (
    forecast varchar not null,
    month date not null,
    temperature varchar not null,    -- raw, corrected or kriged
    issued_at timestamptz not null,
    starts_at timestamptz not null,
    mean_kw double not null
);

-- One row per place, quantity and UTC day with weather values that could not be used.
create table core_weather_faults (
    place varchar not null,
    quantity varchar not null,
    forecast boolean not null,       -- if so, the day is that of the run's issue
    day timestamptz not null,
    impossible bigint not null,
    repeated bigint not null         -- values that gave way to another for the same time in the same delivery
);
