"""The portal's routes, grouped by audience."""
