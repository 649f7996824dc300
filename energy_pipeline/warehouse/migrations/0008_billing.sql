-- Invoices, members' own prices, export registers and the grid operator's allocation.

alter table community_terms add column buy decimal(18, 9);
alter table community_terms add column sell decimal(18, 9);
alter table community_intervals add column sell_price decimal(18, 9);
alter table community_intervals add column vat_rate decimal(9, 6);
alter table community_meters add column register_from date;
alter table closed_statements alter column imported_amount drop not null;
alter table closed_statements alter column exported_amount drop not null;
alter table closed_statements alter column saving_amount drop not null;
alter table closed_statements add column vat_rate decimal(9, 6);
alter table closed_intervals alter column import_price drop not null;
alter table closed_intervals alter column export_price drop not null;
alter table closed_intervals add column sell_price decimal(18, 9);
alter table closed_terms add column buy double;
alter table closed_terms add column sell double;
alter table closed_terms add column register_from date;
alter table closed_prices add column sell_price decimal(18, 9);
alter table closed_readings add column allocated_kw double;

alter table core_billed_meters add column is_export_register boolean default false;
alter table core_billed_meters add column sharing varchar;
alter table out_sharing add column computed_received_kwh double;
alter table out_sharing add column computed_supplied_kwh double;
alter table out_member_months add column feeds_grid boolean default false;
alter table out_member_months add column computed_received_kwh double;
alter table out_member_months add column computed_supplied_kwh double;
alter table out_community_months add column feeds_grid boolean default false;
alter table out_statements add column vat_rate decimal(9, 6);

create or replace view raw_ranked_readings as
select series, quantity, starts_at, ends_at, value, known_at, note, absent_is_zero, source, file_id, line,
    version, delivery,
    ((note is null)::bigint << 62) + ((note is distinct from 'provisional')::bigint << 61) + (delivery << 30) + line as rank
from raw_readings join raw_files using (file_id)
where left_out is null;

create table closed_lines (
    member varchar not null,
    month date not null,
    billed_in date not null,
    flow varchar not null,
    price decimal(18, 9),
    kwh decimal(18, 3) not null,
    amount decimal(18, 2)
);

create table closed_meter_months (
    member varchar not null,
    series varchar not null,
    month date not null,
    billed_in date not null,
    first_day date not null,
    last_day date not null,
    sharing varchar not null,
    key double,
    drawn_kwh decimal(18, 3) not null,
    fed_kwh decimal(18, 3) not null,
    feeds_grid boolean not null,
    estimated boolean not null
);

create table community_kept_allocations (
    series varchar not null,
    month date not null,
    starts_at timestamptz not null,
    kw double not null
);

create table out_invoices (
    number varchar not null,
    member varchar not null,
    month date not null,
    kind varchar not null,
    net_amount decimal(18, 2) not null,
    vat_amount decimal(18, 2) not null,
    total_amount decimal(18, 2) not null,
    status varchar not null,
    issued_on date not null,
    amends varchar,
    due_on date not null,
    open_amount decimal(18, 2) not null,
    fees_amount decimal(18, 2) not null
);
