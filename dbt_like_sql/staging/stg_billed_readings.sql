-- One row per member, meter and interval, from the meter's first reading on: the energy that is billed
-- (drawn is positive, fed in negative), and whether it was measured, corrected or estimated.
with billed as (
    select series, starts_at, kw, basis from stg_trusted_readings
    union all
    select series, starts_at, kw, 'estimated' from core_estimates
)

select
    member,
    series,
    starts_at,
    key,
    sign * kw * step_seconds / 3600 as drawn_kwh,
    basis,
    is_export_register,
    if(kw < 0, -sign, sign) * allocated_kw * step_seconds / 3600 as allocated_kwh  -- signed likewise
from billed
join core_billed_meters using (series)
left join core_allocations using (series, starts_at)
cross join site_settings
where starts_at between first_at and last_at
