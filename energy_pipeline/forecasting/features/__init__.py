"""From readings and weather to the columns that models see: one feature set per kind of series."""
