-- Live sources, and prices in the warehouse. The next run reads the price files.

alter table raw_sources add column live_settings varchar;

create table raw_prices (
    file_id bigint not null,
    line bigint not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    value double not null,
    published_at timestamptz not null,
    market varchar not null default 'spot',
    version bigint not null default 0,
    delivery bigint not null default 0,
    left_out varchar
);
