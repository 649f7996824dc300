-- One row per source that site.yaml has, or had while its rows are kept.
create table raw_sources (
    source_id bigint not null,
    section varchar not null,        -- readings, weather, regional or prices
    place integer not null,          -- its position in that section of site.yaml, or -1 once it is removed
    patterns varchar[] not null,
    settings_hash varchar not null,
    mirror boolean not null,
    delay_seconds bigint not null,
    live_settings varchar            -- JSON: see ingest/sources/live_settings.py
);

-- One row per file that a source has or had, and per fetch from a service.
create table raw_files (
    file_id bigint not null,
    section varchar not null,
    source integer not null,         -- as raw_sources.place
    path varchar not null,           -- relative to the site's folder
    content_hash varchar not null,   -- of the content last taken, and of the settings that it was read with
    last_stamp timestamptz,          -- of all that it has given, without strays
    row_count bigint not null,       -- of the content last taken
    absent_is_zero boolean not null,
    set_aside varchar,               -- why its newest content was not taken; earlier rows stay
    unfinished boolean,              -- set aside because it seems to be still being written
    settings_hash varchar,
    seen_hash varchar,               -- as content_hash, for the newest content, taken or not
    tail_line bigint,                -- the last line of the content last taken
    head_hash varchar,               -- of that content: a file that starts with it has only grown
    source_id bigint,
    gone boolean,                    -- it is no longer among its source's files
    stat varchar,                    -- size, times and inode; null if they cannot vouch for the content
    state varchar                    -- JSON: see ingest/sources/intake.py
);

-- One row per content that a file has had, so that it can be read again: see ingest/deliveries/versions.py.
create table raw_versions (
    version bigint not null,         -- rises in the order of arrival
    file_id bigint not null,
    arrived_at timestamptz not null,
    form varchar not null,           -- whole, appended, edited, or unknown for one from before bytes were kept
    lines bigint not null,
    changes blob                     -- what was appended or edited
);

-- The compressed bytes of each whole version. They lie apart, so that a small addition never rewrites them.
create table raw_contents (
    version bigint not null,
    content blob not null
);

-- One row per time that a file gave new values. Of two values for one time, the later delivery's wins.
create table raw_deliveries (
    delivery bigint not null,        -- the version that gave them
    file_id bigint not null,
    arrived_at timestamptz not null, -- the same for all deliveries of one run
    first_stamp timestamptz,         -- of the new values, without strays: null if all are strays
    last_stamp timestamptz,
    row_count bigint not null
);

-- One row per value that a readings file has given, at the file's own resolution, in the product's units.
create table raw_readings (
    file_id bigint not null,
    line bigint not null,            -- when it was given; 0 for a stray that the file no longer holds
    series varchar not null,
    quantity varchar not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,    -- equal to starts_at for an instant
    value double not null,
    known_at timestamptz not null,
    note varchar,                    -- spread (a counter's rise over a gap), estimated or provisional
    version bigint not null default 0,       -- in which this file first gave it
    delivery bigint not null default 0,      -- in which its source first gave it
    left_out varchar,                        -- why it does not count: see ingest/deliveries/tables.py
    derived boolean not null default false   -- from raw_counters
);

-- One row per stretch of lines that a rewritten file still has: see ingest/deliveries/lines.py.
create table raw_line_shifts (
    file_id bigint not null,
    rewritten_in bigint not null,    -- the version that last did more than add lines
    version bigint,                  -- which gave the rows; null if none is left
    first_line bigint,               -- in that version
    last_line bigint,
    shift bigint                     -- how many lines further down they now are
);

-- The readings that count. Where two overlap, the one with the higher rank wins.
create view raw_ranked_readings as
select series, quantity, starts_at, ends_at, value, known_at, note, absent_is_zero, source, file_id, line,
    version, delivery,
    ((note is null)::bigint << 62) + ((note is distinct from 'provisional')::bigint << 61) + (delivery << 30) + line as rank
from raw_readings join raw_files using (file_id)
where left_out is null;

-- One row per reading of an energy counter. Its intervals in raw_readings are derived from these.
create table raw_counters (
    file_id bigint not null,
    line bigint not null,
    series varchar not null,
    register varchar not null,       -- a series is the sum of its registers
    read_at timestamptz not null,
    kwh double not null,
    estimated boolean not null,
    version bigint not null default 0,
    delivery bigint not null default 0,
    left_out varchar
);

-- One row per source and series with counters: where deriving its intervals can carry on.
create table raw_counter_states (
    source_id bigint not null,
    series varchar not null,
    inputs varchar not null,         -- a hash of the settings that the intervals depend on
    checkpoint varchar               -- JSON: see ingest/deliveries/counter_checkpoints.py
);

-- One row per value of a weather file or service.
create table raw_weather (
    file_id bigint not null,
    line bigint not null,
    place varchar not null,
    quantity varchar not null,
    issued_at timestamptz,           -- null, as is known_at, for weather that counts as always known
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    value double not null,
    known_at timestamptz,
    version bigint not null default 0,
    delivery bigint not null default 0,
    left_out varchar
);

-- One row per day-ahead price that a file or a service has given. Of two for one time, the later delivery wins.
create table raw_prices (
    file_id bigint not null,
    line bigint not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    value double not null,           -- per kWh
    published_at timestamptz not null,
    market varchar not null default 'spot',
    version bigint not null default 0,
    delivery bigint not null default 0,
    left_out varchar
);

-- One row per stretch of a series' rows without a long gap, in epoch seconds: see ingest/deliveries/lives.py.
create table raw_stretches (
    series varchar not null,
    first_start bigint not null,
    last_start bigint not null,
    last_end bigint not null,
    trust integer not null,
    stray boolean not null
);

-- One row per series or place, UTC day, and pair of deliveries that disagree about it.
create table raw_conflicts (
    raw_table varchar not null,
    name varchar not null,
    quantity varchar not null,       -- of a counter, its register
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    winner_file bigint not null,
    winner_version bigint not null,
    loser_file bigint not null,
    loser_version bigint not null,
    loser_estimated boolean not null,
    row_count bigint not null,
    winner_kwh double,               -- null unless it is a power; of a counter, the last such reading
    loser_kwh double
);

-- One row per file and kind of event that the operator should hear of.
create table raw_events (
    file_id bigint not null,
    kind varchar not null,
    path varchar not null,
    happened_at timestamptz not null,
    cause varchar not null
);

-- One row per cell or line that could not be used.
create table raw_bad_cells (
    path varchar not null,
    line bigint not null,
    column_name varchar,
    text varchar not null,
    problem varchar not null,
    file_id bigint                   -- null for a file that is not in raw_files
);
