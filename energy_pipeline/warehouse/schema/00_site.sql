-- One row: what the SQL models need of site.yaml.
create table site_settings (
    name varchar not null,
    zone varchar not null,
    step_seconds integer not null,
    currency varchar
);

-- One row per forecast.
create table site_forecasts (
    forecast varchar not null,
    one_step boolean not null
);

-- One row per part of a stage that is finished, with a hash of the inputs it was made from.
create table log_finished (
    stage varchar not null,
    part varchar not null,
    inputs varchar not null
);

-- One row per warning that still holds. Each stage replaces its own.
create table log_warnings (
    stage varchar not null,
    part varchar not null,
    subject varchar not null,
    message varchar not null
);
