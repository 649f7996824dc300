"""Lengths of time. A plain name is a pandas Timedelta, and a number carries its unit."""

import pandas as pd

SECOND = pd.Timedelta(seconds=1)
HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)

MINUTE_SECONDS = 60
HOUR_SECONDS = 3600
DAY_SECONDS = 86400

# Microseconds, in which the warehouse keeps times.
SECOND_US = 1_000_000
HOUR_US = HOUR_SECONDS * SECOND_US
DAY_US = DAY_SECONDS * SECOND_US
