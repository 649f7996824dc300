-- One row per login that has chosen a language, or whose tokens were ended with its password.
create table preferences (
    name text primary key references logins on delete cascade,
    language text,
    tokens_ended_at real             -- null again once a new token is made
);
