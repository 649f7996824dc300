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

-- One row per public holiday.
create table site_holidays (
    day date not null
);

-- One row per part of a stage that is finished, with a hash of the inputs it was made from.
create table log_finished (
    stage varchar not null,
    part varchar not null,
    inputs varchar not null
);

-- One row per month of each table that is written by the month: see changes.py.
create table log_months (
    name varchar not null,
    month date not null,
    digest varchar not null,         -- changes whenever the month's rows do
    last_at timestamptz              -- their latest starts_at
);

-- One row per local day of core_readings that was asked about.
create table log_days (
    month date not null,
    inputs varchar not null,         -- the state of the month when its days were hashed
    day date not null,
    digest varchar not null,
    settled_at timestamptz not null
);

-- One row per open finding: see findings.py.
create table log_findings (
    stage varchar not null,          -- this and `part` say whose it is to close
    part varchar not null,
    kind varchar not null,
    subject varchar not null,
    instance varchar not null,
    severity varchar not null,
    since timestamptz not null,      -- when the cause began
    opened_at timestamptz not null,  -- when it was first found
    cause varchar not null,
    effect varchar not null,
    remedy varchar not null
);

-- The same, each as one message.
create view log_warnings as
select stage, part, subject, concat_ws(' ', cause, nullif(effect, ''), nullif(remedy, '')) as message
from log_findings;

-- One row per step, series and change that the step has yet to take in: see pending.py.
create table log_pending (
    step varchar not null,
    series varchar not null,
    since bigint not null            -- in microseconds: the earliest start that may have changed
);

-- A sum that is the same in whatever order the rows come, as that of doubles is not. Each term is rounded
-- to a multiple of 2^-64, which leaves all above 0.0003 as they are, and these are added as integers.
create macro exact_sum(term) as sum((term * 2 ** 64)::hugeint)::double / 2 ** 64;
