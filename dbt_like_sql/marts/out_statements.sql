-- One row per member and local month: their statement as the data now stands. Amounts are exact decimals;
-- what the member pays is positive and what they are paid negative. A month that lacks a price has none, and
-- without the grid's prices the total is the community's part alone.
-- @monthly out_sharing
with periods as (
    select
        member,
        out_sharing.month,
        min(day) as first_day,
        max(day) as last_day,
        coalesce(list(distinct day order by day) filter (estimated), []) as estimated_days,
        count(*) as intervals,
        count(*) filter (estimated) as estimated_intervals,
        -- Without the community, all that was taken or supplied would have had the grid's prices.
        sum(received_kwh::decimal(18, 9) * import_price::decimal(28, 9)) as received_alone,
        sum(supplied_kwh::decimal(18, 9) * export_price::decimal(28, 9)) as supplied_alone
    from out_sharing
    join community_intervals using (starts_at)
    group by all
),

months as (
    select
        month,
        count(community_price) = count(*) as is_priced,
        count(import_price + export_price) = count(*) as has_grid_prices,
        arg_min(vat_rate, starts_at) as vat_rate
    from community_intervals
    group by month
),

sums as (
    select
        member,
        month,
        sum(if(flow = 'own', kwh, 0)) as own_kwh,
        sum(if(flow = 'received', kwh, 0)) as received_kwh,
        sum(if(flow = 'imported', kwh, 0)) as imported_kwh,
        sum(if(flow = 'supplied', kwh, 0)) as supplied_kwh,
        sum(if(flow = 'exported', kwh, 0)) as exported_kwh,
        sum(if(flow = 'received', amount, 0)) as received_lines,
        sum(if(flow = 'supplied', amount, 0)) as supplied_lines,
        sum(if(flow = 'received', exact_amount, 0)) * 100 as received_cents,
        sum(if(flow = 'supplied', exact_amount, 0)) * 100 as supplied_cents,
        sum(if(flow = 'imported', exact_amount, 0)) as imported_exactly,
        sum(if(flow = 'exported', exact_amount, 0)) as exported_exactly
    from periods left join out_statement_lines using (member, month)
    group by member, month
),

-- Rounded one by one, what buyers pay and suppliers get would differ by cents. So both sides are rounded
-- down, and the cents missing from their common total go to the largest remainders. An allocation need not
-- balance, and then each side has a total of its own.
apportioned as (
    select
        member,
        month,
        round(sum(received_cents) over whole) as all_paid,
        if(
            abs(sum(supplied_cents - received_cents) over whole) < 0.01,
            all_paid,
            round(sum(supplied_cents) over whole)
        ) as all_earned,
        floor(received_cents) + (
            row_number() over (whole order by floor(received_cents) - received_cents, member)
            <= all_paid - sum(floor(received_cents)) over whole
        )::integer as paid_cents,
        floor(supplied_cents) + (
            row_number() over (whole order by floor(supplied_cents) - supplied_cents, member)
            <= all_earned - sum(floor(supplied_cents)) over whole
        )::integer as earned_cents
    from sums
    window whole as (partition by month)
),

-- On an invoice each line is its quantity times its price, and the community keeps the difference.
amounts as (
    select
        member,
        month,
        if(vat_rate is null, paid_cents * 0.01, received_lines)::decimal(18, 2) as received_amount,
        if(has_grid_prices, round(imported_exactly, 2), null)::decimal(18, 2) as imported_amount,
        -if(vat_rate is null, earned_cents * 0.01, supplied_lines)::decimal(18, 2) as supplied_amount,
        -if(has_grid_prices, round(exported_exactly, 2), null)::decimal(18, 2) as exported_amount,
        round(received_alone + imported_exactly, 2) - round(supplied_alone + exported_exactly, 2) as total_alone
    from sums
    join periods using (member, month)
    join apportioned using (member, month)
    join months using (month)
    where is_priced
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
    columns('.*_kwh$')::decimal(18, 3) as '\0',
    received_amount,
    imported_amount,
    supplied_amount,
    exported_amount,
    (received_amount + supplied_amount + coalesce(imported_amount + exported_amount, 0))::decimal(18, 2) as total_amount,
    (total_alone - total_amount)::decimal(18, 2) as saving_amount,
    vat_rate  -- null unless the month is invoiced
from periods
join sums using (member, month)
join months using (month)
left join amounts using (member, month)
cross join site_settings
order by member, month
