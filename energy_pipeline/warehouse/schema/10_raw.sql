-- One row per file of a source. Of two rows for one time, that of the later (last_stamp, path) wins.
create table raw_files (
    file_id bigint not null,
    section varchar not null,        -- readings or weather
    source integer not null,         -- its position in that section of site.yaml
    path varchar not null,           -- relative to the site's folder
    content_hash varchar not null,   -- of the bytes, and of the settings that they were read with
    last_stamp timestamptz,
    row_count bigint not null,
    absent_is_zero boolean not null,
    set_aside varchar,               -- why its newest content was not taken; earlier rows stay
    unfinished boolean,              -- set aside because it seems to be still being written
    settings_hash varchar,
    seen_hash varchar,               -- as content_hash, for the newest content, taken or not
    tail_line bigint,                -- when the file grows, its rows from this line on are written again
    head_hash varchar                -- of the rows before that line, which stay if they are the same
);

-- One row per time that a file gave new values. Of two values for one time, the later delivery's wins.
create table raw_deliveries (
    delivery bigint not null,        -- rises in the order of arrival
    file_id bigint not null,
    arrived_at timestamptz not null, -- the same for all deliveries of one run
    first_stamp timestamptz,         -- of the new values, without strays: null if all are strays
    last_stamp timestamptz,
    row_count bigint not null
);

-- One row per value of a readings file, at the file's own resolution, in the product's units.
create table raw_readings (
    file_id bigint not null,
    line bigint not null,
    series varchar not null,
    quantity varchar not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,    -- equal to starts_at for an instant
    value double not null,
    known_at timestamptz not null,
    note varchar                     -- spread (a counter's rise over a gap) or estimated (by the utility)
);

-- The readings that count. Where two overlap, the one with the higher rank wins.
create view raw_ranked_readings as
select series, quantity, starts_at, ends_at, value, known_at, note, absent_is_zero, source, file_id, line,
    file_id as delivery, (file_rank << 32) + line as rank
from raw_readings
join (select *, rank() over (order by last_stamp, path, source) as file_rank from raw_files) using (file_id);

-- One row per reading of an energy counter. Its intervals in raw_readings are derived from these.
create table raw_counters (
    file_id bigint not null,
    line bigint not null,
    series varchar not null,
    register varchar not null,       -- a series is the sum of its registers
    read_at timestamptz not null,
    kwh double not null,
    estimated boolean not null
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
    known_at timestamptz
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
