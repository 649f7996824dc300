-- Times are epoch seconds. `kind` and `address` say which source in site.yaml a row is from.

-- One row per reading that no run has taken in yet: see thinning.py.
create table readings (
    id integer primary key autoincrement,
    kind text not null,
    address text not null,
    channel text not null,
    starts_at integer not null,
    ends_at integer not null,
    mean real,
    last real,
    form text not null
);

-- One row per channel that has been heard.
create table channels (
    kind text not null,
    address text not null,
    channel text not null,
    first_heard_at real not null,
    heard_at real not null,
    longest_silence real not null,   -- within the week before silence_at, or since
    silence_at real not null,
    at integer not null,             -- the newest sample
    value real not null,
    cut integer not null,            -- the rest is the state of its thinning
    area real not null,
    gap integer not null,
    reach integer not null,
    stamp real,                      -- as its device gave it
    shift real not null,             -- what makes that the true time, for a device that keeps another zone
    primary key (kind, address, channel)
) without rowid;

-- One row per pushed sample of a channel's last hours, so that a late one can still take its place.
create table samples (
    channel text not null,
    at integer not null,
    value real not null,
    primary key (channel, at)
) without rowid;

-- One row per thing that is wrong with a source or an output, for as long as it is.
create table faults (
    address text not null,
    instance text not null,
    severity text not null,
    cause text not null,
    effect text not null,
    remedy text not null,
    since real not null,
    seen_at real not null,
    primary key (address, instance)
);

-- Times and counts that several processes share, such as when a service is to be asked again.
create table notes (
    name text primary key,
    value real not null
);

-- One row per recent statistic of Home Assistant, so that reading it again delivers only what has changed.
create table statistics (
    address text not null,
    entity text not null,
    starts_at integer not null,
    ends_at integer not null,
    value real not null,
    note text not null,
    primary key (address, entity, starts_at, ends_at)
) without rowid;

-- One row per table of a replan that no run has taken in yet.
create table plans (
    issued_at integer not null,
    name text not null,
    arrow blob not null,             -- its rows, as an Arrow stream
    primary key (issued_at, name)
);

-- One row per thing that an operator has asked for in the portal: see web/portal/actions/log.py.
create table actions (
    id integer primary key autoincrement,
    once text not null unique,       -- the same for every sending of one form
    kind text not null,
    fields text not null,            -- JSON
    login text not null,
    asked_at real not null,
    state text not null,             -- waiting, running, done, failed or interrupted
    ended_at real,
    output text not null default ''  -- once it has ended
);
create index actions_by_state on actions (state);
create index actions_by_kind on actions (kind);
