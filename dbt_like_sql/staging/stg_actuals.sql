-- One row per series and interval with a measured value of the quantity that is forecast, unless it is false.
select series, starts_at, month, day, time_of_day, known_at, value
from core_readings
anti join stg_false_readings using (series, quantity, starts_at)
join stg_clock using (starts_at)
where value is not null and quantity = if(series in (from stg_sensors), 'temperature', 'power')
