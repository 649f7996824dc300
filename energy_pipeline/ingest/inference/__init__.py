"""Infers what a table's columns mean: times, units, counters and registers."""
