-- One row per member, local month, flow of energy and price per kWh. A flow with more than four prices, as with
-- spot prices, is one row without a price. Amounts are unsigned, and null where the month lacks the price.
-- @monthly out_sharing
with priced as (
    select
        member,
        month,
        columns('(own|received|imported|supplied|exported)_kwh')::decimal(18, 9) as '\1',
        columns('_price')
    from stg_priced_sharing
),

flows as (
    select member, month, 'own' as flow, own as kwh, null::decimal(18, 9) as price from priced where own > 0
    union all
    select member, month, 'received', received, community_price from priced where received > 0
    union all
    select member, month, 'imported', imported, import_price from priced where imported > 0
    union all
    select member, month, 'supplied', supplied, coalesce(sell_price, community_price) from priced where supplied > 0
    union all
    select member, month, 'exported', exported, export_price from priced where exported > 0
),

by_price as (
    select
        member, month, flow, price, sum(kwh) as kwh, sum(kwh) * price as amount,
        count(*) over (partition by member, month, flow) > 4 as is_mean
    from flows
    group by member, month, flow, price
),

exact as (
    select member, month, flow, if(is_mean, null, price) as price, sum(kwh) as exact_kwh, sum(amount) as exact_amount
    from by_price
    group by all
),

-- Energies are rounded as running totals of the demand and of the generation, so that they add up to what the
-- meters show. Rounding to six places first keeps the last digits of the shares from deciding a half.
running as (
    select
        *,
        sum(exact_kwh) over (
            partition by member, month, flow in ('supplied', 'exported')
            order by flow in ('imported', 'exported'), flow, price
        ) + if(
            flow in ('supplied', 'exported'), sum(if(flow = 'own', exact_kwh, 0)) over (partition by member, month), 0
        ) as until_kwh,
        (round(round(until_kwh, 6), 3) - round(round(until_kwh - exact_kwh, 6), 3))::decimal(18, 3) as kwh
    from exact
)

select
    member, month, flow, price, kwh,
    round(coalesce(kwh::decimal(28, 3) * price, exact_amount), 2)::decimal(18, 2) as amount,
    exact_amount
from running
order by member, month, flow, price
