-- One row per series of which the temperature is forecast, and not the power.
select series from core_series where kind = 'sensor'
