"""Bytes to tables of text, and text to dates and numbers."""
