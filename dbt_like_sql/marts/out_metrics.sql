-- One row per forecast, series and local month of issue: its errors, beside those of persistence.
select * exclude (horizon_hours)
from core_scores
where horizon_hours is null
order by forecast, series, month
