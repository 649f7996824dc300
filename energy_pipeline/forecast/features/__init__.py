"""From readings and weather to the columns that models see: one recipe per kind of series."""
