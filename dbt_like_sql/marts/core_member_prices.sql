-- One row per member and day on which they have a price of their own, in a month that is invoiced.
-- @monthly community_intervals
select member, month, day, buy, sell
from (from community_terms where coalesce(buy, sell) is not null)
join (select distinct month, day from community_intervals where vat_rate is not null)
    on day between first_day and last_day
