-- One row per series and interval whose power can be billed as it stands: measured, corrected or, by the
-- source's own word, estimated. In a closed month, a reading that has gone since is as it was billed.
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
anti join community_kept_readings using (series, starts_at)
left join community_unbilled_masks as unbilled using (mask_reason)
where quantity = 'power' and (corrected_value is not null or (value is not null and unbilled.mask_reason is null))
union all
select series, starts_at, kw, basis from community_kept_readings where basis != 'filled'
