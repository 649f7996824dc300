"""Local weather: cheap sensors correct the forecast, and kriging interpolates it (Nespoli et al. 2019)."""
