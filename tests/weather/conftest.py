import numpy as np
import pandas as pd
import pytest

from energy_pipeline.forecasting.data.feeds import Upstream
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import Vintages, WeatherForecasts
from tests.weather.town import LATITUDE, LONGITUDE, SENSORS


@pytest.fixture
def upstream_of(make_project):
    """A simulated table as the forecaster would hold it. Each series' forecast is its own readings."""
    site = make_project(latitude=LATITUDE, longitude=LONGITUDE).site

    def make(table, cutoff="2023-03-01", weather=("model", "irradiance")):
        timeline = Timeline.of(site, table.index[0], table.index[-1] + pd.Timedelta("1h"))
        at, histories, forecasts = np.arange(len(timeline)), {}, {}
        for name in table.columns.intersection([*SENSORS, "roof", "barn"]):
            values, kind = table[name].to_numpy(), "sensor" if name in SENSORS else "solar"
            histories[name] = History(name, kind, values, timeline.time(at + 1))
            known = at[np.isfinite(values)]
            forecasts[name] = Vintages.of(known, timeline.time(known), values[known])
        quantities = {"model": "temperature", "irradiance": "irradiance"}
        vintages = {
            ("valley", quantities[name]): Vintages.of(at, 0 * at, table[name].to_numpy()) for name in weather
        }
        moment = int(pd.Timestamp(cutoff, tz="UTC").timestamp())
        return Upstream(moment, timeline, WeatherForecasts(vintages), histories, forecasts)

    return make
