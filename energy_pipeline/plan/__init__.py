"""Tariffs, demand shifting and the battery."""
