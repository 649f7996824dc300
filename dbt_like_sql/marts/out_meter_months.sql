-- One row per member, meter, local month and stretch of it with one key and rule: what the meter showed.
-- @monthly core_billed_meters
select
    member,
    series,
    month,
    timezone(zone, first_at)::date as first_day,
    timezone(zone, last_at)::date as last_day,
    sharing,
    if(sharing in ('static', 'hybrid'), meters.key, null) as key,
    round(exact_sum(greatest(drawn_kwh, 0)), 6)::decimal(18, 3) as drawn_kwh,
    round(exact_sum(greatest(-drawn_kwh, 0)), 6)::decimal(18, 3) as fed_kwh,
    -- Such a meter shows neither all that was generated nor all that was used.
    (meters.is_export_register or kind = 'net') and min(readings.drawn_kwh) < 0 as feeds_grid,
    bool_or(basis = 'estimated') as estimated
from core_billed_meters as meters
join stg_billed_readings as readings using (member, series)
cross join site_settings
where starts_at between first_at and last_at
group by member, series, month, zone, first_at, last_at, sharing, meters.key, meters.is_export_register, kind
order by member, series, first_day
