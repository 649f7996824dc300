"""Reads a file into channels of intervals, as its source in site.yaml describes it."""
