-- One row per member, meter and stretch of days. `sign` turns a reading into a draw from the grid.
select member, series, kind, key, first_day, last_day, if(kind in ('demand', 'net'), 1, -1) as sign
from (select * replace (unnest(series) as series) from community_terms)
join community_meters using (series)
