-- One row per member and local month: their statement as the data now stands. Amounts are exact decimals;
-- what the member pays is positive and what they are paid negative. A month that lacks a price has none.
-- @monthly out_sharing
with priced as (
    select
        member,
        out_sharing.month,
        day,
        estimated,
        columns('(own|received|imported|supplied|exported)_kwh')::decimal(18, 9) as '\1',
        columns('_price')::decimal(28, 9)
    from out_sharing
    join community_intervals using (starts_at)
),

exact as (
    select
        member,
        month,
        min(day) as first_day,
        max(day) as last_day,
        coalesce(list(distinct day order by day) filter (estimated), []) as estimated_days,
        count(*) as intervals,
        count(*) filter (estimated) as estimated_intervals,
        sum(own) as own_kwh,
        sum(received) as received_kwh,
        sum(imported) as imported_kwh,
        sum(supplied) as supplied_kwh,
        sum(exported) as exported_kwh,
        sum(received * community_price) * 100 as received_cents,
        sum(supplied * community_price) * 100 as supplied_cents,
        sum(imported * import_price) as imported_amount,
        sum(exported * export_price) as exported_amount,
        sum((received + imported) * import_price) as imported_alone,
        sum((supplied + exported) * export_price) as exported_alone
    from priced
    group by member, month
),

fully_priced as (
    select month from community_intervals group by month
    having count(import_price + export_price + community_price) = count(*)
),

-- Rounded one by one, what buyers pay and suppliers get would differ by cents. So both sides are rounded
-- down, and the cents missing from their common total go to the largest remainders.
apportioned as (
    select
        member,
        month,
        round(sum(received_cents) over whole) as shared_cents,
        floor(received_cents) + (
            row_number() over (whole order by floor(received_cents) - received_cents, member)
            <= shared_cents - sum(floor(received_cents)) over whole
        )::integer as paid_cents,
        floor(supplied_cents) + (
            row_number() over (whole order by floor(supplied_cents) - supplied_cents, member)
            <= shared_cents - sum(floor(supplied_cents)) over whole
        )::integer as earned_cents,
        round(imported_amount, 2) as import_paid,
        round(exported_amount, 2) as export_earned,
        round(imported_alone, 2) - round(exported_alone, 2) as total_alone
    from exact
    semi join fully_priced using (month)
    window whole as (partition by month)
),

-- Energies are rounded as running totals, so that they add up to what the meters show. Rounding to six
-- places first keeps the last digits of the shares from deciding a half.
lines as (
    select
        member,
        month,
        round(round(own_kwh, 6), 3) as own,
        round(round(own_kwh + received_kwh, 6), 3) - own as received,
        round(round(own_kwh + received_kwh + imported_kwh, 6), 3) - own - received as imported,
        round(round(own_kwh + supplied_kwh, 6), 3) - own as supplied,
        round(round(own_kwh + supplied_kwh + exported_kwh, 6), 3) - own - supplied as exported
    from exact
)

select
    member,
    month,
    currency,
    first_day,
    last_day,
    estimated_days,
    intervals,
    estimated_intervals,
    own::decimal(18, 3) as own_kwh,
    received::decimal(18, 3) as received_kwh,
    imported::decimal(18, 3) as imported_kwh,
    supplied::decimal(18, 3) as supplied_kwh,
    exported::decimal(18, 3) as exported_kwh,
    (paid_cents * 0.01)::decimal(18, 2) as received_amount,
    import_paid::decimal(18, 2) as imported_amount,
    (-earned_cents * 0.01)::decimal(18, 2) as supplied_amount,
    (-export_earned)::decimal(18, 2) as exported_amount,
    ((paid_cents - earned_cents) * 0.01 + import_paid - export_earned)::decimal(18, 2) as total_amount,
    (total_alone - total_amount)::decimal(18, 2) as saving_amount
from exact
join lines using (member, month)
left join apportioned using (member, month)
cross join site_settings
order by member, month
