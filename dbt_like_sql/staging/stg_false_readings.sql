-- One row per series, quantity and interval whose value is known to be false: it is impossible, the operator
-- excluded or corrected it, or it is worked out from such a value. Other masks only doubt a value.
with measured as not materialized (
    select series, quantity, starts_at, mask_reason as reason
    from core_readings
    where mask_reason in ('impossible', 'excluded', 'corrected')
)

select series, quantity, starts_at, max(reason) as reason
from (
    from measured
    union all
    select derived.series, quantity, starts_at, reason
    from measured
    join stg_derived_series as derived on source = measured.series and quantity = 'power'
)
group by all
