-- One row per total or part, and measured series that it is worked out from.
select series, parent as source from core_series where role = 'part'
union all
select if(kind in ('demand', 'net'), 'total_demand', 'total_generation'), series
from core_series
where role = 'measured' and kind != 'sensor'
