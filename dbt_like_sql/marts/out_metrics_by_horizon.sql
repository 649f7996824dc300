-- One row per forecast, series, local month of issue and horizon, in hours from the issue to the interval's end.
select *
from core_scores
where horizon_hours is not null
order by forecast, series, month, horizon_hours
