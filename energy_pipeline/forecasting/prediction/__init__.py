"""Forecasts from a fitted model, for single series and their totals."""
