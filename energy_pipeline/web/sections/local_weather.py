"""The sensors, the field of temperature, and what both gain over the raw weather forecast."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.weather.kriging import Field
from energy_pipeline.web import charts, formats
from energy_pipeline.web.charts.maps import Pin, field_map
from energy_pipeline.web.sections import MAX_ROWS, Section

TEMPERATURES = {"raw": "Raw weather forecast", "corrected": "Corrected at the sensors", "kriged": "Kriged"}

# The forecast that looks furthest ahead, at its last issue for which there was a weather forecast.
SHOWN = """
    select forecast, arg_max(issued_at, (weather_degc is not null, issued_at)) as issued_at
    from out_field where list_contains(?, forecast)
    group by forecast order by max(starts_at - issued_at) desc, forecast
"""
SENSORS = """
    select * from core_sensors
    left join (
        select
            series,
            sqrt(weighted_avg(raw_rmse ^ 2, readings)) as raw,
            sqrt(weighted_avg(corrected_rmse ^ 2, readings)) as corrected,
            sqrt(weighted_avg(kriged_rmse ^ 2, kriged_readings)) as kriged
        from out_sensor_errors where forecast = $forecast group by series
    ) using (series)
    where forecast = $forecast and cutoff = (select max(cutoff) from core_sensors where forecast = $forecast)
    order by verdict = 'kept', series
"""
FIELD = """
    select cutoff, length_km, variance, noise from core_fields
    where forecast = $forecast and cutoff <= $issued_at order by cutoff desc limit 1
"""
# The sensors' forecasts for the issue's interval in which the field varies most across them.
MAPPED = """
    select series, latitude, longitude, verdict = 'kept' as kept, reason, starts_at, mean
    from out_forecasts join core_sensors using (forecast, series)
    where forecast = $forecast and issued_at = $issued_at and cutoff = $cutoff and latitude is not null
        and starts_at = (
            select starts_at from out_field where forecast = $forecast and issued_at = $issued_at
            group by starts_at order by var_pop(field_degc) desc nulls last, starts_at limit 1
        )
"""
# RATIOS and WORTH leave out errors that are based on too few readings.
RATIOS = """
    select series, horizon_hours, corrected_rmse / nullif(raw_rmse, 0) as ratio
    from out_sensor_errors where forecast = ? and readings >= 5
"""
WORTH = """
    select temperature, sqrt(weighted_avg(rmse_kw ^ 2, readings)) from out_temperature_worth
    where forecast = ? group by temperature having sum(readings) >= 100
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    shown = db.execute(SHOWN, [list(site.forecasts)]).fetchone()
    if shown is None:
        return None
    forecast, issued_at = shown
    sensors = db.execute(SENSORS, {"forecast": forecast}).df()
    worth = dict(db.execute(WORTH, [forecast]).fetchall())
    return {
        "forecast": forecast,
        "sensors": sensors,
        "kept": sensors[sensors["verdict"] == "kept"],
        "left_out": sensors[sensors["verdict"] != "kept"],
        "max_rows": MAX_ROWS,
        "gain": 1 - (sensors["corrected"] / sensors["raw"]).median(),
        "map": _map(db, site, {"forecast": forecast, "issued_at": issued_at}),
        "by_horizon": _by_horizon(db.execute(RATIOS, [forecast]).df()),
        "worth": worth and _worth(worth),
    }


def _map(db: Connection, site: Site, key: dict[str, Any]) -> Markup:
    fitted = db.execute(FIELD, key).fetchone()
    rows = db.execute(MAPPED, key | {"cutoff": fitted and fitted[0]}).df()
    if fitted is None or rows.empty:
        return Markup()
    kept, field = rows[rows["kept"]], Field(*fitted[1:])

    def temperature(positions: np.ndarray) -> np.ndarray:
        return field.at(positions, kept[["latitude", "longitude"]].to_numpy(), kept["mean"].to_numpy()[None])[
            0
        ][0]

    pins = [
        Pin(
            row.series,
            (row.latitude, row.longitude),
            formats.amount(row.mean, "°C", 1) if row.kept else row.reason,
            row.kept,
        )
        for row in rows.itertuples()
    ]
    outlines = [(name, district.corners) for name, district in site.districts.items()]
    title = f"The temperature forecast for {formats.moment(rows['starts_at'].iloc[0], site.timezone)}"
    return field_map(title, temperature, pins, outlines, unit="°C")


def _by_horizon(ratios: pd.DataFrame) -> Markup:
    table = ratios.pivot(index="horizon_hours", columns="series", values="ratio") * 100
    layers = [
        charts.Line("Each sensor", table.index, table[name], "grey") for name in table.columns[: 4 * MAX_ROWS]
    ]
    layers.append(charts.Line("Their median", table.index, table.median(axis=1), "blue"))
    layers.append(charts.Line("The raw forecast", table.index, np.full(len(table), 100), "red", dashed=True))
    title = "Each sensor's error over the raw forecast's"
    return charts.lines(title, layers, x_label="Hours ahead", unit="%")


def _worth(errors: dict[str, float]) -> Markup:
    return charts.bars(
        "The error of the demand forecast, by its temperature (shorter is better)",
        list(TEMPERATURES.values()),
        [errors[name] for name in TEMPERATURES],
        text=lambda error: formats.amount(error, "kW"),
        colours=["grey", "teal", "blue"],
    )


SECTION = Section("Local weather", chapter="forecast", order=40, build=build)
