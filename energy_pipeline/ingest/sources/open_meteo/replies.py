"""Open-Meteo's JSON replies as tables in UTC and the standard units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.site.units import SPELLINGS

# The service's name for each quantity that is fetched, and ours.
QUANTITIES = {
    "temperature_2m": "temperature",
    "relative_humidity_2m": "humidity",
    "cloud_cover": "cloud_cover",
    "shortwave_radiation": "irradiance",
    "surface_pressure": "pressure",
    "wind_speed_10m": "wind_speed_10m",
    "wind_speed_100m": "wind_speed_100m",
    "wind_direction_100m": "wind_direction_100m",
}


def hourly_table(reply: Any, variables: Sequence[str]) -> pd.DataFrame:
    """A column for each of `variables`, by ascending UTC timestamp. A null is NaN."""
    try:
        # The service labels all timestamps with one offset, even across a clock change.
        offset = pd.Timedelta(seconds=reply["utc_offset_seconds"])
        stamps = pd.to_datetime(reply["hourly"]["time"], format="%Y-%m-%dT%H:%M", utc=True) - offset
        table = pd.DataFrame({name: _values(reply, name) for name in variables}, index=stamps)
    except KeyError as error:
        raise ServiceError(f"the reply lacks {error}") from None
    except (TypeError, ValueError, OverflowError):
        raise ServiceError("the reply is not a table of hourly values") from None
    if not (stamps.is_monotonic_increasing and stamps.is_unique):
        raise ServiceError("the reply's hours are out of order")
    return table


def _values(reply: Any, name: str) -> np.ndarray:
    values = np.array(reply["hourly"][name], dtype=float)
    if np.isnan(values).all():  # a variable that the model lacks has the unit "undefined"
        return values
    spelling = str(reply["hourly_units"][name])
    if not (unit := SPELLINGS.get(spelling.casefold())):
        raise ServiceError(f'the reply gives {name} in "{spelling[:20]}", which was not asked for')
    return values * unit.factor + unit.shift
