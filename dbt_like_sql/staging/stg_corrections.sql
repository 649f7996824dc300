-- One row per member and closed month whose figures have changed since: the difference from all that was
-- billed for it, and the next open month, with which it will be billed.
with closed as (
    select distinct billed_in as month from closed_statements
),

-- A closed month that lacks a price, or is frozen, is left as it was billed. One in which no meter is billed
-- any more is refunded whole, unless the site has no community at all.
comparable as (
    (
        select month from out_statements
        semi join (from closed_statements where billed_in = month) using (month, currency)
        where total_amount is not null
        union
        select month from closed anti join core_billed_meters using (month)
        where exists (from community_intervals) and exists (from community_terms)
    )
    except
    from community_frozen_months
),

next_open as (
    select (month + interval 1 month)::date as billed_in from closed
    except
    select month from closed
),

entries as (
    select member, month, vat_rate, columns('.*(intervals|_kwh|_amount)') from out_statements
    union all by name
    select member, month, vat_rate, -columns('.*(intervals|_kwh|_amount)') as '\0' from closed_statements
),

-- The grid's amounts are an estimate. They are corrected only in a month that has them all, and is not invoiced.
with_grid as (
    select month from entries group by month having count(vat_rate) = 0 and count(imported_amount) = count(*)
),

sums as (
    select
        member,
        month,
        sum(columns('.*intervals'))::bigint as '\0',
        sum(columns('.*_(kwh|amount)')) as '\0'
    from entries
    semi join comparable using (month)
    group by member, month
),

differences as (
    select * replace (
        if(month in (from with_grid), imported_amount, null) as imported_amount,
        if(month in (from with_grid), exported_amount, null) as exported_amount,
        if(month in (from with_grid), total_amount, received_amount + supplied_amount) as total_amount,
        if(month in (from with_grid), saving_amount, null) as saving_amount
    )
    from sums
)

select differences.*, (select min(billed_in) from next_open where billed_in > month) as billed_in
from differences
where list_bool_or([*columns('_kwh$|_amount$')]::boolean[])
