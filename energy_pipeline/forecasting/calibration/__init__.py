"""Prediction intervals: quantiles of past errors, adjusted for drift."""
