"""Checks of the raw readings, which run before the masks."""
