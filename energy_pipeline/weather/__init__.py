"""Local weather: cheap sensors correct the forecast, and kriging spreads it (Nespoli et al. 2019)."""
