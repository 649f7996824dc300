-- One row per series and interval whose power can be billed as it stands: measured, corrected or, by the
-- source's own word, estimated.
select
    series,
    starts_at,
    coalesce(corrected_value, value) as kw,
    case
        when corrected_value is not null then 'corrected'
        when estimated then 'estimated'
        else 'measured'
    end as basis
from core_readings
left join community_unbilled_masks as unbilled using (mask_reason)
where quantity = 'power' and (corrected_value is not null or (value is not null and unbilled.mask_reason is null))
