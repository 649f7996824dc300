"""Weather columns whose headers are a service's codes, or name no unit."""

from typing import NamedTuple

import numpy as np

from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.table import Table


class WeatherColumn(NamedTuple):
    quantity: str
    unit: str
    scale: float = 1.0


def _coded(**codes: str) -> dict[str, WeatherColumn]:
    return {
        code: WeatherColumn(name, USUAL[name][0]) for name, listed in codes.items() for code in listed.split()
    }


# Each quantity's usual unit, and the range that its values then keep to.
USUAL = {
    "temperature": ("degC", -50, 45),
    "humidity": ("%", 0, 105),
    "cloud_cover": ("%", 0, 100),
    "pressure": ("hPa", 600, 1100),
    "wind_speed": ("m/s", 0, 45),
    "wind_direction": ("deg", 0, 360),
    "irradiance": ("W/m2", -10, 1400),
}
OUTPUT = vocabulary.Keywords("power output farm", "energ leistung turbin")
FROM_HOURLY_J_PER_CM2 = 10_000 / 3600
# The published codes of the German and the Dutch weather service, by the header of their station column.
BY_STATION = {
    "stations id": _coded(
        temperature="tt_tu tt tt_10", humidity="rf_tu rf_10", pressure="p p0 pp_10",
        wind_speed="f ff ff_10", wind_direction="d dd dd_10",
    ) | {
        "fg_lberg": WeatherColumn("irradiance", "W/m2", FROM_HOURLY_J_PER_CM2),
        "gs_10": WeatherColumn("irradiance", "W/m2", 6 * FROM_HOURLY_J_PER_CM2),
    },
    "stn": _coded(humidity="u ug", wind_direction="dd ddvec") | {
        "t": WeatherColumn("temperature", "degC", 0.1),
        "tg": WeatherColumn("temperature", "degC", 0.1),
        "fh": WeatherColumn("wind_speed", "m/s", 0.1),
        "fg": WeatherColumn("wind_speed", "m/s", 0.1),
        "p": WeatherColumn("pressure", "hPa", 0.1),
        "q": WeatherColumn("irradiance", "W/m2", FROM_HOURLY_J_PER_CM2),
    },
}  # fmt: skip
# Those of reanalyses and solar databases.
COMMON = _coded(
    temperature="t2m tair", humidity="rh2m rhum", pressure="pres sp", wind_speed="ws10m ws2m ws_avg",
    wind_direction="wd10m wdir", irradiance="allsky_sfc_sw_dwn g(h) ghi",
)  # fmt: skip


def station_codes(table: Table) -> dict[str, WeatherColumn] | None:
    """The codes of the weather service whose file this is."""
    return next(
        (BY_STATION[key] for name in table.columns if (key := vocabulary.words(name)) in BY_STATION), None
    )


def named_weather(label: str) -> str | None:
    """The quantity that a header names. "Solar" and "wind" alone may as well be plants."""
    if coded := COMMON.get(label.lower().rpartition(" ")[2]):
        return coded.quantity
    if vocabulary.words(label) in ("solar", "wind") or vocabulary.direction(label) or OUTPUT(label):
        return None
    return next((name for name, meaning in vocabulary.WEATHER.items() if meaning(label)), None)


def in_usual_unit(quantity: str, values: np.ndarray) -> WeatherColumn | None:
    """For a column without a unit, if its values fit the usual one."""
    unit, lowest, highest = USUAL[quantity]
    values = values[np.isfinite(values)]
    if quantity == "temperature" and len(values) and 220 < np.median(values) < 330:
        return WeatherColumn(quantity, "K")
    if quantity == "pressure" and len(values) and 60_000 < np.median(values) < 110_000:
        return WeatherColumn(quantity, "Pa")
    fits = len(values) and ((values >= lowest) & (values <= highest)).mean() > 0.95
    return WeatherColumn(quantity, unit) if fits else None
