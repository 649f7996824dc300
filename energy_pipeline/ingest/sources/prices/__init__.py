"""Day-ahead prices, from files or from a service, to raw_prices."""
