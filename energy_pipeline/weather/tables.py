"""A fitted network and the sensors' forecasts, as rows of the weather tables."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd

from energy_pipeline.forecasting.data.arrays import Floats, Ints
from energy_pipeline.forecasting.data.feeds import Upstream
from energy_pipeline.forecasting.data.timeline import Timeline, timestamps
from energy_pipeline.forecasting.data.weather import SPAN
from energy_pipeline.weather.network import FittedNetwork, align

BY_CUTOFF = ("core_sensors", "core_fields")
BY_ISSUE = ("out_field", "out_district_temperatures")


def table_rows(
    fitted_network: FittedNetwork, upstream: Upstream, *, placed: bool
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield (table name, rows). `placed` is false if the site has no positions file."""
    cutoff = pd.Timestamp(upstream.cutoff, unit="s", tz="UTC")
    positions = fitted_network.positions if placed else {}
    verdicts = [
        (name, verdict.code, verdict.reason, *positions.get(name, (np.nan, np.nan)))
        for name, verdict in fitted_network.verdicts.items()
    ]
    columns = ["series", "verdict", "reason", "latitude", "longitude"]
    yield "core_sensors", pd.DataFrame(verdicts, columns=columns).assign(cutoff=cutoff)

    names = list(fitted_network.verdicts)
    keys, values = align([upstream.forecasts[name] for name in names])
    weather = [
        upstream.weather_forecasts.at(name, "temperature", keys // SPAN, keys % SPAN) for name in names
    ]
    at_sensors = {"weather_degc": np.column_stack(weather)}
    if fitted_network.kept:
        values = values[:, [names.index(name) for name in fitted_network.kept]]
        at_sensors |= _field_at(fitted_network, names, values)
        yield "core_fields", pd.DataFrame([asdict(fitted_network.field)]).assign(cutoff=cutoff)
        mean, sd = fitted_network.by_district(values)
        by_district = {
            "temperature_degc": mean,
            "sd": sd,
            "share": np.broadcast_to(fitted_network.shares, mean.shape),
        }
        districts = _long(upstream.timeline, keys, "district", list(fitted_network.areas), by_district)
        yield "out_district_temperatures", districts.dropna()
    yield "out_field", _long(upstream.timeline, keys, "series", names, at_sensors)


def _field_at(fitted_network: FittedNetwork, names: list[str], values: Floats) -> dict[str, Floats]:
    mean, sd = np.full((2, len(values), len(names)), np.nan)
    placed = [names.index(name) for name in fitted_network.positions]
    positions = np.array(list(fitted_network.positions.values()))
    mean[:, placed], sd[:, placed] = fitted_network.field.at(positions, fitted_network.sensors, values)
    others, kept = mean.copy(), [names.index(name) for name in fitted_network.kept]
    others[:, kept] = np.where(
        np.isnan(values), mean[:, kept], fitted_network.field.leave_one_out(fitted_network.sensors, values)
    )
    return {"field_degc": mean, "field_sd": sd, "others_degc": others}


def _long(
    timeline: Timeline, keys: Ints, label: str, names: list[str], tables: dict[str, Floats]
) -> pd.DataFrame:
    """Convert arrays by key and name to long format, with a row for each pair."""
    return pd.DataFrame(
        {
            label: pd.Series(names).repeat(len(keys)).array,
            "issued_at": timestamps(np.tile(keys % SPAN, len(names))),
            "starts_at": timestamps(np.tile(timeline.time(keys // SPAN), len(names))),
            **{column: table.T.ravel() for column, table in tables.items()},
        }
    )
