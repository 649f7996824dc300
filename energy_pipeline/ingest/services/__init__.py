"""Inputs from beyond the site: Open-Meteo's weather, and grid operators' regional forecasts."""
