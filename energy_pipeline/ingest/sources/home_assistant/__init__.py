"""Home Assistant's long-term and five-minute statistics."""
