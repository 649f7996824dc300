-- One row per member and interval: their energy with the prices per kWh that hold for them.
select
    member, out_sharing.month, starts_at, demand_kwh, generation_kwh, own_kwh, received_kwh, imported_kwh,
    supplied_kwh, exported_kwh, estimated, import_price, export_price,
    coalesce(own.buy, community_price) as community_price,
    coalesce(own.sell, sell_price) as sell_price  -- null unless the month is invoiced
from out_sharing
join community_intervals using (starts_at)
left join core_member_prices as own using (member, day)
