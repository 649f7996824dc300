-- One row per part of a stretch of zeros in which a series was due to run: see quality/zeros. A stretch is cut
-- at the ends of local months, and where it is explained or has no readings.
create table core_zero_stretches (
    series varchar not null,
    began_at timestamptz not null,   -- these three are of the whole stretch
    ended_at timestamptz not null,
    is_long boolean not null,        -- or else it is a plant's brief standstill
    month date not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    expected_kwh double not null,    -- what the series usually draws or gives in that time
    is_unexplained boolean not null, -- by a correction, the maintenance log or the membership's days
    is_suspect boolean not null      -- long and unexplained
);

-- The parts that may make a bill wrong.
create view core_suspect_zeros as
select series, month, starts_at, ends_at, expected_kwh from core_zero_stretches where is_suspect;

-- One row per reading or gap that fails a check, for the latest of them in each series.
create table core_failing_readings (
    name varchar not null,           -- of the check
    series varchar not null,
    quantity varchar not null,
    starts_at timestamptz not null,
    ends_at timestamptz,             -- null for the time since the last reading of a source that is late
    value double,                    -- null for a gap
    path varchar,                    -- for a gap, this and the line are of the row that ends it
    line bigint,                     -- null if the file no longer has the row
    file_id bigint,
    version bigint,
    delivered_line bigint
);
