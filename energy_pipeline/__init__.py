"""Checked meter data, forecasts, plans and bills for an energy community, a microgrid or a wind farm."""
