"""Masks and repairs: from checked raw readings to core_readings."""
