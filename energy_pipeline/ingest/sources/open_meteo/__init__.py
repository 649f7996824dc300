"""Weather forecasts and reanalysis from Open-Meteo."""
