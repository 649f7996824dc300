"""Meters that read zero, and plants that stand still, when they should not."""
