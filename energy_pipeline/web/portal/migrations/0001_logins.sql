-- Times are epoch seconds. A secret (a link, a session, a token) is kept only as its SHA-256.

create table logins (
    name text primary key,
    operator integer not null,
    password_hash text               -- Argon2id; null until an invitation is accepted
);

-- One row per secret that still opens something.
create table secrets (
    id integer primary key autoincrement,
    digest text not null unique,
    kind text not null,              -- invitation, session or token
    name text not null references logins on delete cascade,
    label text not null,
    made_at real not null,
    expires_at real                  -- null for a token, which lasts until it is revoked
);
create index secrets_by_name on secrets (name);

-- One row per member and local day on which they opened a page. Nothing else about a visit is kept.
create table visits (
    name text not null references logins on delete cascade,
    day text not null,
    pages integer not null,
    primary key (name, day)
);

-- One row per recent attempt at a password that has not succeeded. Both are kept as digests.
create table attempts (
    name text not null,
    address text not null,
    made_at real not null
);
